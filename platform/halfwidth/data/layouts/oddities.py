"""Values that a file's own rows call into doubt. They are named while their lines are known."""

import datetime as dt

import numpy as np
import polars as pl

from halfwidth.core.findings import Finding, some
from halfwidth.core.months import date_to_index, month_index, month_label
from halfwidth.data.files.source import Cells, Source
from halfwidth.data.files.table import Table
from halfwidth.data.observations import Features

_MISSING_CODES = np.array([-99, -99.99, -999, -999.99, -9999, -99999], np.float32)
_EARLY_DAYS = 4  # before the earliest day on which another month is dated


def check_dates(table: Table, month: pl.Series, rows: pl.Series, last_month: str | None) -> None:
    check_stray_months(table.source, month, rows)
    if last_month is None:
        _check_last_month(table)


def check_stray_months(source: Source, month: pl.Series, rows: pl.Series) -> None:
    """A few rows far from all the others most likely have a mistyped date."""
    if month.is_empty():
        return
    first = int(month.to_numpy().min())
    counts = np.bincount(month.to_numpy() - first)
    present = np.flatnonzero(counts)
    runs = np.split(present, np.flatnonzero(np.diff(present) > 1) + 1)
    few = max(1, 0.2 * np.median(counts[present]))
    usual = [run for run in runs if counts[run].sum() > few]
    if not usual or len(runs) > len(present) / 2:  # quarters are another fault
        return
    start, end = usual[0][0], usual[-1][-1]
    strays = present[(present < start - 12) | (present > end)]
    if not len(strays):
        return
    stray = strays[-1]
    apart = max(stray - end, start - stray)
    span = f"{apart // 12} years" if apart >= 24 else f"{apart} months"
    count = counts[strays].sum()
    message = (
        f"{source.place(rows.filter(month == first + stray)[0])}: "
        f"{'a lone row' if count == 1 else f'one of {count} stray rows'} is dated "
        f"{month_label(first + stray)}, {span} {'after' if stray > end else 'before'} the others "
        f"({month_label(first + start)} to {month_label(first + end)}). Correct or remove it."
    )
    source.remark(Finding("warning", "dates", message))


def _check_last_month(table: Table) -> None:
    ends = table.days.to_frame("day").group_by(month=date_to_index(pl.col("day"))).max().sort("day")
    if len(ends) < 3:
        return
    last, today = ends["day"][-1], dt.date.today()
    is_early = last.day < ends["day"].dt.day().to_numpy()[:-1].min() - _EARLY_DAYS
    is_running = ends["month"][-1] == month_index(today.year, today.month)
    if is_early or is_running:
        why = (
            "has not ended"
            if is_running
            else f"is dated {last}, earlier in the month than any other"
        )
        message = (
            f"{table.label}: the last month, {month_label(ends['month'][-1])}, {why}. Set "
            f"{table.reading_key}.last_month to partial if its returns are for a part of it, or "
            "else to complete."
        )
        table.source.remark(Finding("warning", "last month", message))


def check_missing_codes(table: Table, features: Features) -> None:
    """A provider's code for a gap would be ranked as the lowest value."""
    found = []
    for name, values in features.items():
        lowest = values.min()
        if isinstance(lowest, float) and np.float32(lowest) in _MISSING_CODES:
            others = values.filter(values > lowest).min()
            if isinstance(others, float) and others > lowest / 2:
                found.append(f"{lowest:g} in {name!r} ({(values == lowest).sum():,} rows)")
    if found:
        message = (
            f"{table.label}: these look like codes for a missing value, and are read as numbers: "
            f"{some(found, 5)}. Empty those cells."
        )
        table.source.remark(Finding("warning", "features", message))


def check_sizes(cells: Cells) -> None:
    negative = cells.values < 0
    cause = (
        f"is one of {negative.sum():,} negative sizes. Those assets get no value weight, and count "
        "as the smallest. Give market values, not their logarithms or codes."
    )
    cells.warn(negative, "size", cause)
