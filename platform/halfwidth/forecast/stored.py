"""A refit's ForecastBlock as the cache and the run folder keep it, in a fraction of the space.

The loadings are Φ(ranks)·directions, so the ranks stand in for them where they are fewer. The draws
are 16-bit whole numbers, times a step for each row. Format 1 has both as float32, and is read too.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from halfwidth.core.arrays import Arrays, Floats, Floats32, Ints
from halfwidth.data.ranks import month_slices
from halfwidth.forecast.block import ForecastBlock
from halfwidth.forecast.design import Design

_BY_ROW = (*(each.name for each in fields(ForecastBlock)), "ranks", "draw_codes", "draw_steps")


def rounded_draws(draws: Floats) -> Floats32:
    """To within 1/32,767 of each row's largest, so that storing them loses nothing more."""
    return _decoded(*_encoded(draws))


def _encoded(draws: Floats | Floats32) -> tuple[NDArray[np.int16], Floats32]:
    largest = np.abs(draws).max(axis=1).astype(np.float64)
    # Powers of two, with which draws that were rounded once are encoded again exactly.
    _, exponents = np.frexp(np.nextafter(largest / np.iinfo(np.int16).max, 0))
    steps = np.ldexp(np.float32(1), exponents.clip(min=np.finfo(np.float32).minexp))
    return np.rint(draws / steps[:, None]).astype(np.int16), steps


def _decoded(codes: NDArray[np.int16], steps: Floats32) -> Floats32:
    return np.asarray(codes * steps[:, None])


def to_stored(block: ForecastBlock, ranks: Floats32) -> Arrays:
    """``ranks`` are those of the block's rows, for the characteristics that the model kept."""
    arrays = block.to_arrays()
    if ranks.shape[1] < arrays["loadings"].shape[1]:
        del arrays["loadings"]
        arrays["ranks"] = ranks
    if "draws" in arrays:
        arrays["draw_codes"], arrays["draw_steps"] = _encoded(arrays.pop("draws"))
    return arrays


@dataclass(frozen=True)
class StoredBlock:
    """It travels to the workers as it is, and they unpack a month at a time."""

    rows: Arrays
    basis: tuple[Design, Floats] | None = None  # with the directions, where ``rows`` has ranks

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        """Those of a refit's file."""
        rows = {name: arrays[name] for name in _BY_ROW if name in arrays}
        if "ranks" not in rows:
            return cls(rows)
        columns, directions = np.arange(rows["ranks"].shape[1]), arrays["model_directions"]
        order = (len(directions) - 1) // (2 * len(columns))
        return cls(rows, (Design(columns, bool(arrays["model_within_month"]), order), directions))

    @property
    def month(self) -> Ints:
        return self.rows["month"]

    def in_months(self, months: range) -> Self:
        start, stop = np.searchsorted(self.month, [months.start, months.stop])
        return replace(self, rows={name: each[start:stop] for name, each in self.rows.items()})

    def in_month(self, month: int) -> ForecastBlock:
        return self.in_months(range(month, month + 1)).unpack()

    def unpack(self) -> ForecastBlock:
        rows = dict(self.rows)
        if "draw_codes" in rows:
            rows["draws"] = _decoded(rows["draw_codes"], rows["draw_steps"])
        if self.basis is not None:
            design, directions = self.basis
            rows["loadings"] = np.empty((len(self.month), directions.shape[1]), np.float32)
            for own in month_slices(self.month):
                rows["loadings"][own] = design.expand(rows["ranks"][own], directions)
        return ForecastBlock.from_arrays(rows)


Block = ForecastBlock | StoredBlock


def read_block(arrays: Arrays) -> ForecastBlock:
    """All of a refit's block, with its loadings and draws."""
    return StoredBlock.from_arrays(arrays).unpack()
