"""One strategy's weights over consecutive months, in the form that travels and is cached."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from halfwidth.core.arrays import Arrays, Floats, Ints, Strings
from halfwidth.portfolio.decision import DECISION_COLUMNS, Decision
from halfwidth.portfolio.ledger import Holdings

STATISTICS = ("assets", "size_rank_min", "size_rank_median", *DECISION_COLUMNS)
_SERIES = ("held", "statistics", "remarks", "codes", "weights")


@dataclass(frozen=True)
class Track:
    """It stops early, at ``months.stop``, if the strategy failed or needs its months chained."""

    start: int
    held: Ints  # by month: how many of ``codes`` and ``weights`` are its own
    statistics: Floats  # months × STATISTICS
    remarks: Strings  # by month, one on each line
    codes: Ints
    weights: Floats
    reads_costs: bool = False
    needs_chain: bool = False
    failure: str = ""

    @classmethod
    def empty(cls, start: int) -> Self:
        integers, statistics = np.empty(0, np.int32), np.empty((0, len(STATISTICS)))
        return cls(start, integers, statistics, np.empty(0, str), integers, np.empty(0))

    @classmethod
    def of(cls, month: int, decision: Decision, universe: tuple[float, ...]) -> Self:
        return cls(
            month,
            np.array([len(decision.held.codes)], np.int32),
            np.array([(*universe, *decision.statistics)]),
            np.array(["\n".join(sorted(decision.reads.remarks))]),
            decision.held.codes.astype(np.int32),
            decision.held.weights,
            decision.reads.costs,
        )

    @classmethod
    def join(cls, tracks: Sequence[Self]) -> Self:
        """Consecutive tracks, up to the first that stopped."""
        end = next((at for at, track in enumerate(tracks) if track.stopped), len(tracks) - 1)
        kept = tracks[: end + 1]
        series = {name: np.concatenate([getattr(each, name) for each in kept]) for name in _SERIES}
        return cls(
            tracks[0].start,
            **series,
            reads_costs=any(track.reads_costs for track in kept),
            needs_chain=any(track.needs_chain for track in tracks),
            failure=kept[-1].failure,
        )

    @property
    def months(self) -> range:
        return range(self.start, self.start + len(self.held))

    @property
    def stopped(self) -> bool:
        return self.needs_chain or bool(self.failure)

    def path(self) -> Iterator[tuple[int, Holdings]]:
        ends = np.cumsum(self.held)
        for month, start, end in zip(self.months, ends - self.held, ends, strict=True):
            yield month, Holdings(self.codes[start:end], self.weights[start:end])

    def to_arrays(self, prefix: str = "") -> Arrays:
        return {prefix + each.name: np.asarray(getattr(self, each.name)) for each in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Arrays, prefix: str = "") -> Self:
        values = {each.name: arrays[prefix + each.name] for each in fields(cls)}
        return cls(**{k: value if k in _SERIES else value.item() for k, value in values.items()})  # type: ignore[arg-type]
