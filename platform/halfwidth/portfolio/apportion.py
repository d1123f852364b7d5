"""Sharing a portfolio's places among groups of assets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfwidth.core.arrays import Ints
from halfwidth.portfolio.errors import PortfolioError
from halfwidth.portfolio.remarks import GROUPS_LEFT_OUT, note

_MOST_LEFT_OUT = 0.05  # of the assets, in groups whose share rounds to no place
_MOST_ALONE = 4  # so few may be a small universe, and no mistake


def group_numbers(labels: NDArray[Any]) -> Ints:
    """0, 1, … in the order in which the groups first appear. The gaps are one group."""
    if labels.dtype.kind == "O":  # from pandas, which has several ways to write a gap
        labels = np.array(["" if _is_gap(each) else str(each) for each in labels], np.str_)
    distinct, first, groups, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    known = sizes[np.array([not _is_gap(each) for each in distinct.tolist()], np.bool_)]
    if (alone := int(np.sum(known == 1))) > max(known.sum() / 2, _MOST_ALONE):
        raise PortfolioError(
            f"within: the column has {len(known):,} different values among {known.sum():,} assets, "
            f"so {alone:,} of them have no other to be ranked against. Name a column of broader "
            "groups, such as an industry, or cut this one into bands in the data."
        )
    return np.argsort(np.argsort(first))[groups]


def _is_gap(label: Any) -> bool:
    return not label if isinstance(label, str) else str(label) in ("nan", "None", "<NA>", "NaT")


def apportion(total: int, sizes: Ints, most: Ints) -> Ints:
    """Places in proportion to ``sizes``, by largest remainders, and no more than ``most`` each.

    What a group cannot fill is shared among the others. Of equal remainders the larger group wins,
    and then the earlier. The arithmetic is in whole numbers, so rounding decides nothing.
    """
    places, is_open = most.copy(), np.ones(len(sizes), np.bool_)
    total = min(total, int(most.sum()))
    while is_open.any():
        left = total - places[~is_open].sum()
        whole, remainder = np.divmod(left * sizes[is_open], sizes[is_open].sum())
        if not (full := whole >= most[is_open]).any():
            whole[np.lexsort((-sizes[is_open], -remainder))[: left - whole.sum()]] += 1
            places[is_open] = whole
            break
        is_open[is_open] = ~full
    if sizes[(places == 0) & (most > 0)].sum() > _MOST_LEFT_OUT * sizes.sum():
        note(GROUPS_LEFT_OUT)
    return places
