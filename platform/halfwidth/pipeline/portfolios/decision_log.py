"""One strategy's decisions over consecutive months, in the form that travels and is cached."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from halfwidth.core.arrays import Arrays
from halfwidth.portfolio.account import STATISTICS, THE_PAST, Holdings, Reference, Scale
from halfwidth.portfolio.decision import Decision


@dataclass(frozen=True)
class DecisionLog:
    start: int
    decisions: Sequence[Decision] = ()
    inputs: frozenset[str] = frozenset()  # as in Account
    failure: str = ""  # why there is no decision for ``stop``

    @property
    def stop(self) -> int:
        return self.start + len(self.decisions)

    @property
    def uses_the_past(self) -> bool:
        return bool(self.inputs & THE_PAST)

    @classmethod
    def join(cls, logs: Sequence[Self]) -> Self:
        """Consecutive logs. If one failed, only its failure is left."""
        inputs = frozenset[str]().union(*(log.inputs for log in logs))
        if failed := next((log for log in logs if log.failure), None):
            return cls(failed.stop, (), inputs, failed.failure)
        return cls(logs[0].start, [each for log in logs for each in log.decisions], inputs)

    def to_arrays(self, prefix: str = "") -> Arrays:
        made = self.decisions
        statistics = [[each.statistics[name] for name in STATISTICS] for each in made]
        scales = [scale for each in made for scale, _ in each.references]
        # Each month's own holdings, and then those of its references.
        held = [own for each in made for own in (each.held, *(r.held for r in each.references))]
        arrays: Arrays = {
            "start": np.array(self.start),
            "inputs": np.array(sorted(self.inputs), str),
            "failure": np.array(self.failure),
            "statistics": np.array(statistics, np.float64),
            "remarks": np.array(["\n".join(sorted(each.remarks)) for each in made], str),
            "references": np.array([len(each.references) for each in made], np.int32),
            "scales": np.array(scales, np.float64),
            "held": np.array([len(each.codes) for each in held], np.int32),
            "codes": np.concatenate([[], *(each.codes for each in held)]).astype(np.int32),
            "weights": np.concatenate([[], *(each.weights for each in held)]),
        }
        return {prefix + name: array for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays, prefix: str = "") -> Self:
        own = {
            name.removeprefix(prefix): v for name, v in arrays.items() if name.startswith(prefix)
        }
        start, ends, decisions = int(own["start"]), np.cumsum(own["held"]), []
        spans = map(slice, ends - own["held"], ends)
        holdings = (Holdings(own["codes"][rows], own["weights"][rows]) for rows in spans)
        scales = map(Scale._make, own["scales"].tolist())
        for step, count in enumerate(own["references"].tolist()):
            held = next(holdings)
            references = tuple(Reference(next(scales), next(holdings)) for _ in range(count))
            statistics = dict(zip(STATISTICS, own["statistics"][step].tolist(), strict=True))
            remarks = frozenset(filter(None, str(own["remarks"][step]).split("\n")))
            decisions.append(Decision(start + step, held, statistics, remarks, references))
        return cls(start, decisions, frozenset(own["inputs"].tolist()), str(own["failure"]))
