"""Rows that share a key: identical ones are one row, and conflicting ones are an error."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from halfwidth.data.files.source import ROW
from halfwidth.errors import InputError
from halfwidth.months import month_label


def drop_repeats(frame: pl.DataFrame, keys: Sequence[str], label: str) -> pl.DataFrame:
    """Keeps the order of the rows. Only the repeated ones are compared in full."""
    key = pl.DataFrame([frame[name] for name in keys])
    repeated = find_repeated(key)
    if not repeated.any():
        return frame
    compared = [name for name in frame.columns if name != ROW]
    versions = frame.filter(repeated)
    versions = versions.filter(_is_first(versions, compared))
    conflicting = versions.filter(pl.DataFrame([versions[name] for name in keys]).is_duplicated())
    if conflicting.height:
        raise InputError(_conflict_message(conflicting, keys, label))
    return frame.filter(_is_first(key, keys))


def find_repeated(key: pl.DataFrame) -> pl.Series:
    """Marks the rows that occur more than once. Hashes show cheaply that there are none."""
    if key.is_empty() or key.hash_rows().n_unique() == len(key):
        return pl.repeat(False, len(key), eager=True)
    return key.is_duplicated()


def _is_first(frame: pl.DataFrame, names: Sequence[str]) -> pl.Series:
    return pl.DataFrame([frame[name] for name in names]).to_struct().is_first_distinct()


def _conflict_message(conflicting: pl.DataFrame, keys: Sequence[str], label: str) -> str:
    first = conflicting.row(0, named=True)
    same_key = [conflicting[name].eq_missing(first[name]) for name in keys]
    second = conflicting.filter(pl.all_horizontal(same_key)).row(1, named=True)
    column = next(name for name in first if name != ROW and repr(first[name]) != repr(second[name]))
    rows = f"rows {first[ROW]} and {second[ROW]}" if ROW in first else "two rows"
    which = ", ".join(f"{name} {_shown(name, first[name])}" for name in keys)
    count = int(_is_first(conflicting, keys).sum())
    others = f" There are {count:,} such conflicts." if count > 1 else ""
    return (
        f"{label}: {rows} are conflicting duplicates: both are for {which}, but {column!r} is "
        f"{_shown(column, first[column])} in one and {_shown(column, second[column])} in the "
        f"other.{others} Keep one row for each {' and '.join(keys)}."
    )


def _shown(name: str, value: Any) -> str:
    if name == "month" and isinstance(value, int):
        return month_label(value)
    return "empty" if value is None else repr(value) if isinstance(value, str) else str(value)
