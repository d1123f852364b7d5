"""Why a table has many rows for each month."""

import polars as pl

from halfwidth.core.findings import some
from halfwidth.data.files.table import UNNAMED, Table

_STEPS = {"daily": (0, 4), "weekly": (5, 9), "two-weekly": (12, 16)}  # in days


def is_monthly(month: pl.Series) -> bool:
    """For a table that should have one row for each month, and may repeat a few."""
    return len(month) <= 3 * month.n_unique()


def shorter_period(days: pl.Series) -> str | None:
    """What a table with these distinct, sorted dates is called, if they are not months apart."""
    step = days.diff().dt.total_days().median()
    if not isinstance(step, float):
        return None
    return next((name for name, (low, high) in _STEPS.items() if low <= step <= high), None)


def not_monthly(days: pl.Series) -> str:
    period = shorter_period(days)
    return f"the rows are {period}." if period else "has many rows for each month."


def offer_id_columns(table: Table, taken: list[str], key: str) -> str:
    """For a long table whose column of ids was not found."""
    numeric = table.numeric_columns()
    others = [name for name in table.columns if name not in (*taken, UNNAMED)]
    texts = [table.spelling(name) for name in others if name not in numeric]
    if not texts:
        return f"Name the column of ids with --set {key}=NAME, from {some(others)}."
    return f"Name the column of ids, as in --set {key}={texts[0]}. Text columns: {some(texts)}."
