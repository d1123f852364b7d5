"""Spearman's correlation for many subsets of one month, which is sorted only once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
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

    @cached_property
    def varies(self) -> bool:
        """By more than rounding, over the whole month."""
        return bool(_differ(self.distinct[:1], self.distinct[-1:]).any())


def rank_correlations(first: Ranked, others: Sequence[Ranked]) -> Floats:
    """With each of ``others``, over the assets that have both; NaN if either side is constant."""
    theirs = np.array([other.levels for other in others], np.intp)
    both = (theirs >= 0) & (first.levels >= 0)
    x = _ranks_by_row(np.where(both, first.levels, np.intp(-1)), [first] * len(others))
    y = _ranks_by_row(np.where(both, theirs, -1), others)
    return _ratio(*(np.einsum("ij,ij->i", a, b) for a, b in ((x, y), (x, x), (y, y))))


def group_correlations(
    first: Ranked, second: Ranked, group: Ints, groups: int
) -> tuple[Floats, Ints]:
    """The same within each group, all at once, with each group's number of assets."""
    used = (first.levels >= 0) & (second.levels >= 0) & (group >= 0)
    group = group[used].astype(np.int64)
    counts = np.bincount(group, minlength=groups)
    x, y = (_ranks_within(each.take(used), group, groups) for each in (first, second))
    return _ratio(*(np.bincount(group, each, groups) for each in (x * y, x * x, y * y))), counts


def _ratio(xy: Floats | Ints, xx: Floats | Ints, yy: Floats | Ints) -> Floats:
    scale = np.sqrt(xx.astype(np.float64) * yy)
    return np.asarray(np.divide(xy, scale, out=np.full(len(xy), np.nan), where=scale > 0))


def _ranks_by_row(levels: Ints, sources: Sequence[Ranked]) -> Ints:
    """Twice the average rank less its mean: whole numbers, whose sums are exact.

    A gap, and a row that is constant, get zeros.
    """
    width = 2 + max(len(source.distinct) for source in sources)
    cells = levels + (1 + width * np.arange(len(levels)))[:, None]
    counts = np.bincount(cells.ravel(), minlength=width * len(levels)).reshape(-1, width)
    counts[:, 0] = 0
    upto = counts.cumsum(axis=1)
    ranks = 2 * upto - counts - upto[:, -1:]
    ranks[:, 0] = 0
    present = counts[:, 1:] > 0
    lowest, highest = present.argmax(axis=1), width - 2 - present[:, ::-1].argmax(axis=1)
    least, most = np.zeros((2, len(levels)))
    for row in np.flatnonzero(upto[:, -1]).tolist():
        distinct = sources[row].distinct
        least[row], most[row] = distinct[lowest[row]], distinct[highest[row]]
    ranks[~_differ(least, most)] = 0
    return np.asarray(ranks.take(cells))


def _ranks_within(ranked: Ranked, group: Ints, groups: int) -> Ints:
    """As above, in each group."""
    _, order = np.unique(group * len(ranked.distinct) + ranked.levels, return_inverse=True)
    ranks = _twice_ranks(order) - _twice_ranks(group)
    values = ranked.distinct[ranked.levels]
    least, most = np.full(groups, np.inf), np.full(groups, -np.inf)
    np.minimum.at(least, group, values)
    np.maximum.at(most, group, values)
    return np.where(_differ(least, most)[group], ranks, 0)


def _twice_ranks(levels: Ints) -> Ints:
    counts = np.bincount(levels)
    return np.asarray((2 * counts.cumsum() - counts).take(levels))


def _differ(least: Floats, most: Floats) -> Bools:
    return beyond_rounding(most - least, np.maximum(-least, most))
