"""Spearman's correlation for many subsets of one month, which is sorted only once."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from halfwidth.core.arrays import Bools, Floats, Ints
from halfwidth.evaluate.forecast_rows import beyond_rounding


@dataclass(frozen=True)
class Ranked:
    """Equal values share a level, so the order of the assets never breaks a tie."""

    levels: Ints  # each asset's position in ``distinct``; −1 where it has no value
    distinct: Floats  # rising

    @classmethod
    def of(cls, values: Floats) -> Self:
        known, levels = ~np.isnan(values), np.full(len(values), -1, np.int32)
        distinct, levels[known] = np.unique(values[known], return_inverse=True)
        return cls(levels, distinct)

    def take(self, assets: Ints | Bools) -> Self:
        return type(self)(self.levels[assets], self.distinct)

    def varies(self) -> bool:
        """By more than rounding, for assets that all have a value."""
        if not len(self.levels):
            return False
        least, most = self.distinct[self.levels.min()], self.distinct[self.levels.max()]
        return bool(beyond_rounding(most - least, max(-least, most)))


def rank_correlation(first: Ranked, second: Ranked) -> float:
    """Over the assets that have both; NaN if either side is constant."""
    both = (first.levels >= 0) & (second.levels >= 0)
    first, second = first.take(both), second.take(both)
    if not (first.varies() and second.varies()):
        return math.nan
    x, y = _centred_ranks(first.levels), _centred_ranks(second.levels)
    return int(x @ y) / math.sqrt(int(x @ x) * int(y @ y))


def group_correlations(
    first: Ranked, second: Ranked, group: Ints, groups: int
) -> tuple[Floats, Ints]:
    """The same within each group, all at once, with each group's number of assets."""
    used = (first.levels >= 0) & (second.levels >= 0) & (group >= 0)
    group = group[used].astype(np.int64)
    counts = np.bincount(group, minlength=groups)
    x, y = (_ranks_within(each.take(used), group, groups) for each in (first, second))
    xy, xx, yy = (np.bincount(group, product, groups) for product in (x * y, x * x, y * y))
    scale = np.sqrt(xx * yy)
    return np.divide(xy, scale, out=np.full(groups, np.nan), where=scale > 0), counts


def _centred_ranks(levels: Ints) -> Ints:
    """Twice the average rank less its mean: whole numbers, whose sums are exact."""
    levels = levels.astype(np.intp, copy=False)  # or each use would convert them
    counts = np.bincount(levels)
    return np.asarray((2 * counts.cumsum() - counts - len(levels)).take(levels))


def _ranks_within(ranked: Ranked, group: Ints, groups: int) -> Ints:
    """As above, in each group; zeros in a group that is constant."""
    _, order = np.unique(group * len(ranked.distinct) + ranked.levels, return_inverse=True)
    ranks = _centred_ranks(order) - _centred_ranks(group)
    values = ranked.distinct[ranked.levels]
    least, most = np.full(groups, np.inf), np.full(groups, -np.inf)
    np.minimum.at(least, group, values)
    np.maximum.at(most, group, values)
    return np.where(beyond_rounding(most - least, np.maximum(-least, most))[group], ranks, 0)
