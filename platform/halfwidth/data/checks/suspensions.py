"""The moves across suspensions, which a backtest misses by selling at the last price."""

from typing import Any

import polars as pl

from halfwidth.core.findings import Finding, Level, some
from halfwidth.core.months import date_to_index, month_label

_MATTERS = 0.001  # of wealth


def describe_suspensions(suspensions: pl.DataFrame) -> list[Finding]:
    if suspensions.is_empty():
        return []
    largest = suspensions.sort(pl.col("move").abs(), "asset", "month", descending=True).head(3)
    message = (
        f"{len(suspensions):,} times an asset stops trading and later resumes. A holder counts as "
        "selling at the last price, so no portfolio earns the move across the gap. The largest: "
        f"{', '.join(map(_describe, largest.to_dicts()))}."
    )
    return [Finding("note", "suspensions", message)]


def held_through_suspensions(suspensions: pl.DataFrame, weights: pl.DataFrame) -> list[Finding]:
    """What each strategy would have gained or lost. ``weights`` is the run's table of that name."""
    held = (
        weights.filter(pl.col("asset").is_in(suspensions["asset"].implode()))
        .with_columns(date_to_index(pl.col("month")))
        .join(suspensions, on=["asset", "month"], maintain_order="left")
        .with_columns(effect=pl.col("weight") * pl.col("move"))
    )
    if held.is_empty():
        return []
    worst = held.sort(pl.col("effect").abs(), descending=True, maintain_order=True).row(
        0, named=True
    )
    totals = held.group_by("strategy", maintain_order=True).agg(pl.col("effect").sum(), pl.len())
    each = [f"{name} {effect:+.2%} ({count:,} held)" for name, effect, count in totals.rows()]
    message = (
        "Held assets were suspended, and the returns leave out their moves until trading resumed. "
        f"As shares of wealth these add up to: {some(each)}. The largest is {_describe(worst)}, "
        f"which is {worst['effect']:+.2%} of {worst['strategy']}'s wealth."
    )
    largest = max(abs(worst["effect"]), *totals["effect"].abs())
    level: Level = "warning" if largest >= _MATTERS else "note"
    return [Finding(level, "suspensions", message)]


def _describe(row: dict[str, Any]) -> str:
    months = f"{month_label(row['month'])} to {month_label(row['resumes'])}"
    return f"{row['asset']} {row['move']:+,.2%} ({months})"
