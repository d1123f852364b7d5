"""The groups of assets within which a signal is judged: by size, and by a kept column."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from halfwidth.core.arrays import Floats, Ints
from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.core.names import normalise
from halfwidth.data.panel import Column, Panel
from halfwidth.data.ranks import month_slices

SIZE_GROUPS = 5
_MOST_UNASKED = 50  # Fama and French's finest industries number 49
_MOST_GROUPS = 100  # room for two-digit SIC codes


@dataclass(frozen=True)
class Groups:
    labels: Sequence[str]
    codes: Ints  # by the panel's row: a position in ``labels``, or −1 for a gap


def group_columns(panel: Panel, names: Sequence[str] | None) -> list[str]:
    """The kept columns that ``evaluation.signal_groups`` stands for."""
    if names is None:
        text = {name: column for name, column in panel.kept.items() if column.labels is not None}
        return [name for name, column in text.items() if 1 < _count(column) <= _MOST_UNASKED]
    for name in names:
        if (key := normalise(name)) not in panel.kept:
            hint = did_you_mean(key, panel.kept) or " Add it there, or take it off this list."
            raise InputError(f"evaluation.signal_groups: {name!r} is not in data.keep.{hint}")
        if (count := _count(panel.kept[key])) > _MOST_GROUPS:
            raise InputError(
                f"evaluation.signal_groups: {name!r} has {count:,} different values, and at most "
                f"{_MOST_GROUPS} groups can be compared. Keep a coarser column, such as a sector, "
                "or take it off this list."
            )
    return list(dict.fromkeys(map(normalise, names)))


def kept_groups(column: Column) -> Groups:
    values = _values(column)
    distinct = np.unique(values[~np.isnan(values)])
    if column.labels is None:
        labels = [repr(value + 0.0).removesuffix(".0") for value in distinct.tolist()]
    else:
        labels = column.labels[distinct.astype(int)].tolist()
    codes = np.where(np.isnan(values), -1, np.searchsorted(distinct, values))
    return Groups(labels, codes.astype(np.int16))


def size_groups(size: Floats, month: Ints) -> Groups:
    """Each month's fifths, the smallest first. Assets of equal size share a group."""
    codes = np.full(len(size), -1, np.int16)
    for rows in month_slices(month):
        known = rows.start + np.flatnonzero(~np.isnan(size[rows]))
        _, tie, counts = np.unique(size[known], return_inverse=True, return_counts=True)
        codes[known] = SIZE_GROUPS * (2 * counts.cumsum() - counts)[tie] // (2 * len(known))
    return Groups([str(number + 1) for number in range(SIZE_GROUPS)], codes)


def _count(column: Column) -> int:
    if column.labels is not None:
        return int(np.count_nonzero(column.labels != ""))
    return len(np.unique(column.values[~np.isnan(column.values)]))


def _values(column: Column) -> Floats:
    """Numbers, or the positions of text, with NaN in the gaps of both."""
    if column.labels is None:
        return column.values
    return np.where((column.labels == "")[column.values], np.nan, column.values)
