"""Each month's cross-sectional ranks."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from halfwidth.core.arrays import Floats, Floats32, Ints

GAP = 0.5


def month_slices(month: Ints) -> Iterator[slice]:
    """The rows of each month in turn, for sorted months."""
    edges = [0, *(np.flatnonzero(np.diff(month)) + 1).tolist(), len(month)]
    return (slice(start, stop) for start, stop in pairwise(edges) if stop > start)


def monthly_ranks(values: Floats | Floats32, month: Ints) -> Floats32:
    """Rank each column of ``values`` (rows × characteristics) within months; a gap gets 0.5."""
    ranks = np.empty(values.shape, np.float32)
    for rows in month_slices(month):
        ranks[rows] = rank_across(values[rows].T).T
    fill_gaps(ranks, month)
    return ranks


def fill_gaps(ranks: Floats32, month: Ints) -> None:
    for rows in month_slices(month):  # by month, so that no mask is as large as the panel
        np.copyto(ranks[rows], GAP, where=np.isnan(ranks[rows]))


def rank_across(values: Floats | Floats32) -> Floats32:
    """u = average rank / count along each row's finite values; NaN for the others.

    Where a row's values are all equal they get 0.5. Their rank (n+1)/2n would vary with the count,
    and a characteristic that says nothing would not look constant.
    """
    width = values.shape[1]
    if values.size == 0:
        return np.empty(values.shape, np.float32)
    known = np.isfinite(values)
    count = np.count_nonzero(known, axis=1)
    # Infinity in place of NaN: numpy's vectorised sort gives way to a slow one at the first NaN.
    sortable = np.ascontiguousarray(np.where(known, values, np.inf))
    row_starts = np.arange(0, values.size, width)
    order = (_argsort(sortable) + row_starts[:, None]).ravel()
    ordered = sortable.take(order)

    starts_a_tie = np.ones(values.size + 1, bool)
    np.not_equal(ordered[1:], ordered[:-1], out=starts_a_tie[1:-1])
    starts_a_tie[row_starts] = True
    edges = np.flatnonzero(starts_a_tie)
    twice = (edges[:-1] + edges[1:]).take(starts_a_tie[:-1].cumsum() - 1).reshape(values.shape)
    scaled = ((twice - (2 * row_starts - 1)[:, None]) / (2 * count.clip(1))[:, None]).astype("f4")
    scaled[ordered[row_starts] == ordered[row_starts + count.clip(1) - 1]] = GAP
    for row, first_gap in zip(scaled, count, strict=True):
        row[first_gap:] = np.nan

    ranks = np.empty(values.size, np.float32)
    ranks[order] = scaled.ravel()
    return ranks.reshape(values.shape)


def _argsort(values: Floats | Floats32) -> NDArray[np.int64]:
    """Along each row. Sorting a value and its place as one integer is twice as fast as argsort."""
    if values.dtype != np.float32:
        return values.argsort(axis=1)
    bits = values.view(np.int32)
    keys = (bits ^ ((bits >> 31) & 0x7FFFFFFF)).astype(np.int64)  # negative floats count backwards
    keys <<= 32
    keys |= np.arange(values.shape[1])
    keys.sort(axis=1)
    keys &= 0xFFFFFFFF
    return keys
