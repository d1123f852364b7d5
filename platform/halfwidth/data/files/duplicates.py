"""Rows that share a key: identical ones are one row, and conflicting ones are an error."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from halfwidth.core.errors import InputError
from halfwidth.core.findings import stray_dates
from halfwidth.core.months import month_label
from halfwidth.data.files.source import ROW, Source


def drop_repeats(frame: pl.DataFrame, keys: Sequence[str], source: Source) -> pl.DataFrame:
    """Keeps the order of the rows, and counts the others as the source's drops."""
    repeated = find_repeated(pl.DataFrame([frame[name] for name in keys]))
    if not repeated.any():
        return frame
    refuse_conflicts(frame.filter(repeated), keys, source)
    return first_of_each(frame, keys, source)


def refuse_conflicts(repeated: pl.DataFrame, keys: Sequence[str], source: Source) -> None:
    versions = repeated.filter(_is_first(repeated, [n for n in repeated.columns if n != ROW]))
    conflicting = versions.filter(pl.DataFrame([versions[name] for name in keys]).is_duplicated())
    if conflicting.height:
        # Dates read in the wrong time zone put two months' rows into one.
        doubts = stray_dates(source.remarks)
        raise InputError(f"{_conflict_message(conflicting, keys, source)} {doubts}".strip())


def first_of_each(frame: pl.DataFrame, keys: Sequence[str], source: Source) -> pl.DataFrame:
    kept = frame.filter(_is_first(frame, keys))
    source.drops["identical repeats"] += len(frame) - len(kept)
    return kept


def find_repeated(key: pl.DataFrame) -> pl.Series:
    """Marks the rows that occur more than once. Hashes show cheaply that there are none."""
    if key.is_empty() or key.hash_rows().n_unique() == len(key):
        return pl.repeat(False, len(key), eager=True)
    return key.is_duplicated()


def _is_first(frame: pl.DataFrame, names: Sequence[str]) -> pl.Series:
    return pl.DataFrame([frame[name] for name in names]).to_struct().is_first_distinct()


def _conflict_message(conflicting: pl.DataFrame, keys: Sequence[str], source: Source) -> str:
    first = conflicting.row(0, named=True)
    same_key = [conflicting[name].eq_missing(first[name]) for name in keys]
    second = conflicting.filter(pl.all_horizontal(same_key)).row(1, named=True)
    column = next(name for name in first if name != ROW and repr(first[name]) != repr(second[name]))
    rows = source.name_rows(first[ROW], second[ROW])
    which = ", ".join(f"{name} {_shown(name, first[name])}" for name in keys)
    count = int(_is_first(conflicting, keys).sum())
    others = f" There are {count:,} such conflicts." if count > 1 else ""
    return (
        f"{source.label}: {rows} are conflicting duplicates: both are for {which}, but "
        f"{column!r} is {_shown(column, first[column])} in one and "
        f"{_shown(column, second[column])} in the other.{others} Keep one row for each "
        f"{' and '.join(keys)}."
    )


def _shown(name: str, value: Any) -> str:
    if name == "month" and isinstance(value, int):
        return month_label(value)
    return "empty" if value is None else repr(value) if isinstance(value, str) else str(value)
