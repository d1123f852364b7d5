"""The rows that a model learns from, and how its target is clipped and scaled."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from halfwidth.core.arrays import Arrays, Floats, Floats32, Ints
from halfwidth.core.errors import InputError
from halfwidth.core.months import month_label
from halfwidth.data.panel import Panel


@dataclass(frozen=True)
class Sample:
    """A span of the panel's months, as views. ``rows`` are those that have a target."""

    ranks: Floats32
    target: Floats
    month: Ints
    asset: Ints
    rows: Ints
    features: tuple[str, ...]

    @classmethod
    def of(cls, panel: Panel, months: range) -> Self:
        span = panel.rows(months)
        target = panel.target[span]
        rows = np.flatnonzero(np.isfinite(target))
        month, asset = panel.month[span], panel.asset[span]
        return cls(panel.ranks[span], target, month, asset, rows, panel.feature_names)


@dataclass(frozen=True)
class Scaling:
    """What a refit takes from its training rows before it fits anything."""

    columns: Ints  # the characteristics that vary
    lowest: float
    highest: float
    mean: float
    deviation: float

    @classmethod
    def learn(cls, train: Sample, winsorize: float | None) -> Self:
        target = train.target[train.rows]
        lowest, highest = -np.inf, np.inf
        if winsorize is not None:
            lowest, highest = np.quantile(target, [winsorize, 1 - winsorize])
        clipped = target.clip(lowest, highest)
        columns = _varying_columns(train)
        span = f"from {month_label(train.month[0])} to {month_label(train.month[-1])}"
        if not len(columns):
            raise InputError(
                f"No characteristic varies across assets in the training months, {span}. "
                "Check data.features, move schedule.first_test later, or raise any "
                "schedule.train_months."
            )
        if clipped.min() == clipped.max():
            raise InputError(f"All training returns {span} are equal. Check data.columns.return.")
        return cls(columns, lowest, highest, clipped.mean(), clipped.std())

    def inputs(self, ranks: Floats32) -> Floats:
        return 2 * ranks[:, self.columns].astype(np.float64) - 1

    def standardise(self, target: Floats) -> Floats:
        return np.asarray((target.clip(self.lowest, self.highest) - self.mean) / self.deviation)

    def to_returns(self, standardised: NDArray[Any]) -> Floats:
        return standardised.astype(np.float64) * self.deviation + self.mean

    def to_arrays(self) -> Arrays:
        return {name: np.asarray(value) for name, value in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        numbers = (float(arrays[name]) for name in ("lowest", "highest", "mean", "deviation"))
        return cls(arrays["columns"], *numbers)


def _varying_columns(sample: Sample, tile: int = 8192) -> Ints:
    first = sample.ranks[sample.rows[0]]
    constant = np.arange(sample.ranks.shape[1])
    for start in range(0, len(sample.rows), tile):
        if len(constant):
            values = sample.ranks[np.ix_(sample.rows[start : start + tile], constant)]
            constant = constant[(values == first[constant]).all(axis=0)]
    return np.setdiff1d(np.arange(sample.ranks.shape[1]), constant)
