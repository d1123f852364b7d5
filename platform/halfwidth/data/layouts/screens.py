"""Leaving rows out, and counting them."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from halfwidth.core.errors import did_you_mean
from halfwidth.core.findings import Finding, dropped
from halfwidth.data.layouts.common import Sheet


def keep_rows(
    frame: pl.DataFrame, wanted: pl.Expr, reason: str, findings: list[Finding]
) -> pl.DataFrame:
    kept = frame.filter(wanted)
    findings += dropped(reason, len(frame) - len(kept))
    return kept


def mark_eligible(
    frame: pl.DataFrame, rules: Mapping[str, pl.Expr]
) -> tuple[pl.DataFrame, list[Finding]]:
    """Mark the rows that fail a rule, and count them in turn. Their returns stay in the data."""
    eligible = frame["eligible"] if "eligible" in frame else pl.repeat(True, len(frame), eager=True)
    findings = []
    for label, rule in rules.items():
        remaining = eligible & frame.select(rule.fill_null(False)).to_series()
        findings += dropped(label, int((eligible & ~remaining).sum()))
        eligible = remaining
    return frame.with_columns(eligible=eligible), findings


def screen(
    sheet: Sheet, frame: pl.DataFrame, allowed: Mapping[str, Sequence[Any]]
) -> tuple[pl.DataFrame, list[Finding]]:
    """A provider's screens: each ``_column`` that is there must hold one of its allowed values."""
    if not sheet.config.screens:
        return frame, []
    rules = {}
    for name, values in allowed.items():
        if sheet.has(name):
            column, is_text = pl.col(f"_{name}"), isinstance(values[0], str)
            column = column.str.to_uppercase() if is_text else column
            rules[f"Screen {name} = {' or '.join(map(str, values))}"] = pl.any_horizontal(
                column == value for value in values
            )
    frame, findings = mark_eligible(frame, rules)
    if absent := [name for name in allowed if not sheet.has(name)]:
        others = [name for name in sheet.table.columns if name not in allowed]
        hints = "".join(did_you_mean(name, others, close=0.8) for name in absent)
        message = f"The file has no {', '.join(absent)}: those screens were not applied.{hints}"
        findings.append(Finding("note", "screens", message))
    return frame, findings
