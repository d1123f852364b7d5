"""The rows that a model learns from, and how its target is clipped, centred and scaled."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from halfwidth.config.forecast import ModelConfig
from halfwidth.core.arrays import Arrays, Floats, Floats32, Ints
from halfwidth.core.errors import InputError
from halfwidth.core.months import month_label
from halfwidth.data.packed_ranks import Ranks, keep_rows, take_ranks
from halfwidth.data.panel import Panel
from halfwidth.data.ranks import month_slices

_FEWEST_VARYING_MONTHS = 12


@dataclass(frozen=True)
class Sample:
    """A span of the panel's months, as views. ``rows`` are those that have a target."""

    ranks: Ranks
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
        return cls(keep_rows(panel.ranks, span), target, month, asset, rows, panel.feature_names)


@dataclass(frozen=True)
class Scaling:
    """What a refit takes from its training rows before it fits anything."""

    columns: Ints  # the characteristics that vary
    lowest: float
    highest: float
    mean: float
    deviation: float
    within_month: bool  # the model learns the cross-section alone, and ``mean`` is its level

    @classmethod
    def learn(cls, train: Sample, config: ModelConfig, is_network: bool) -> Self:
        target, winsorize = train.target[train.rows], config.winsorize
        lowest, highest = -np.inf, np.inf
        if winsorize is not None:
            lowest, highest = np.quantile(target, [winsorize, 1 - winsorize])
        clipped = target.clip(lowest, highest)
        within_month, columns = config.target == "within_month", _varying_columns(train)
        if within_month and not is_network:
            columns = _lasting_columns(train, columns)
        span = f"from {month_label(train.month[0])} to {month_label(train.month[-1])}"
        if not len(columns):
            raise InputError(
                f"No characteristic varies across assets in the training months, {span}. "
                "Check data.features, move schedule.first_test later, or raise any "
                "schedule.train_months."
            )
        if clipped.min() == clipped.max():
            raise InputError(f"All training returns {span} are equal. Check data.columns.return.")
        learnt = clipped
        if within_month:
            month = train.month[train.rows]
            if not np.diff(clipped)[np.diff(month) == 0].any():
                raise InputError(
                    f"In each training month {span}, all assets have the same return. Check "
                    "data.columns.return."
                )
            learnt = less_month_means(clipped, month)
        return cls(columns, lowest, highest, clipped.mean(), learnt.std(), within_month)

    def inputs(self, ranks: Floats32) -> Floats:
        return 2 * ranks[:, self.columns].astype(np.float64) - 1

    def centre(self, values: NDArray[Any], month: Ints) -> NDArray[Any]:
        return less_month_means(values, month) if self.within_month else values

    def target(self, sample: Sample) -> Floats:
        """What the model is trained on."""
        return self.centre(self._standardised(sample), sample.month)

    def residuals(self, sample: Sample, output: NDArray[Any]) -> Floats:
        """y − z in the target's units, from the model's output. They keep each month's shock."""
        return np.asarray(self._standardised(sample) - self.centre(output, sample.month))

    def loss(self, sample: Sample, output: NDArray[Any], target: Floats) -> float:
        return float(np.mean(np.square((self.centre(output, sample.month) - target)[sample.rows])))

    def to_returns(self, output: NDArray[Any], month: Ints) -> Floats:
        centred: Floats = self.centre(output.astype(np.float64), month)
        return centred * self.deviation + self.mean

    def _standardised(self, sample: Sample) -> Floats:
        clipped = sample.target.clip(self.lowest, self.highest)
        return np.asarray((clipped - self.mean) / self.deviation)

    def to_arrays(self) -> Arrays:
        return {name: np.asarray(value) for name, value in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        return cls(arrays["columns"], *(arrays[each.name].item() for each in fields(cls)[1:]))


def less_month_means(values: NDArray[Any], month: Ints) -> Floats:
    """Down the first axis, for sorted months. NaN stays NaN, and counts in no mean."""
    centred = np.array(values, np.float64)
    if len(month):
        starts = np.flatnonzero(np.r_[True, month[1:] != month[:-1]])
        known = ~np.isnan(centred)
        sums = np.add.reduceat(np.where(known, centred, 0), starts)
        means = sums / np.add.reduceat(known, starts, dtype=np.int64).clip(min=1)
        centred -= means.repeat(np.diff(starts, append=len(month)), axis=0)
    return centred


def _varying_columns(sample: Sample, tile: int = 8192) -> Ints:
    first = sample.ranks[sample.rows[0]]
    constant = np.arange(sample.ranks.shape[1])
    for start in range(0, len(sample.rows), tile):
        if len(constant):
            values = take_ranks(sample.ranks, sample.rows[start : start + tile], constant)
            constant = constant[(values == first[constant]).all(axis=0)]
    return np.setdiff1d(np.arange(sample.ranks.shape[1]), constant)


def _lasting_columns(sample: Sample, columns: Ints) -> Ints:
    """Without those that vary in only a few of the months, unless that is all of them.

    Least squares fits such months' shocks so closely that no residual is left to show the error.
    Early stopping keeps a network from that.
    """
    months = list(month_slices(sample.month[sample.rows]))
    wanted, counts = min(_FEWEST_VARYING_MONTHS, len(months) / 2), np.zeros(len(columns), int)
    for rows in months:
        counts += np.ptp(take_ranks(sample.ranks, sample.rows[rows], columns), axis=0) > 0
        if (counts >= wanted).all():
            break
    return columns[counts >= wanted] if (counts >= wanted).any() else columns
