"""What a split check says in words, and its table for the terminal."""

from collections.abc import Sequence

import polars as pl

from halfwidth.core.findings import Finding
from halfwidth.core.streams import printable
from halfwidth.forecast.schedule import Refit
from halfwidth.report.table import (
    Column,
    Table,
    listed,
    number,
    number_column,
    percent_column,
    text_column,
)
from halfwidth.workflows.split_check.comparison import CONSISTENT, NARROW, WIDE
from halfwidth.workflows.split_check.scopes import SCOPES

_TOPIC = "split check"
_NOTABLY_WIDER = 1.1
BLIND_SPOTS = Finding(
    "note",
    _TOPIC,
    "The check cannot see a bias that both halves share: shrinkage, a signal that decays, a "
    "misspecified model or faults in the data. Intervals must cover that too, so neither "
    "'consistent' nor 'too wide' shows that they hold the true expected return. Nor can it see "
    "dependence across neighbouring years. Each half has half of the data, so its model and errors "
    "are not the backtest's own.",
)


def verdict_findings(verdicts: pl.DataFrame) -> list[Finding]:
    """For the kinds of error that the backtest uses."""
    findings = []
    for (error,), rows in verdicts.filter("used").group_by("error", maintain_order=True):
        subject = f"The {printable(str(error))} error is"
        if narrow := _scopes(rows, NARROW):
            message = (
                f"{subject} too narrow for {narrow}: the halves disagree by more than it allows. "
                "Do not rely on these intervals. See docs/split-check.md for what to try."
            )
            findings.append(Finding("warning", _TOPIC, message))
        if wide := _scopes(rows, WIDE):
            message = (
                f"{subject} wider than the halves' disagreement for {wide}. A model that shrinks "
                "its forecasts does this, and its bias may need the room."
            )
            findings.append(Finding("note", _TOPIC, message))
        if not narrow and not wide and len(judged := rows.filter(verdict=CONSISTENT)):
            best = judged.sort("degrees_of_freedom").row(-1, named=True)
            message = (
                f"{subject} consistent with the halves' disagreement. Even for "
                f"{SCOPES[best['scope']]}, where the check sees most, it could be anything from "
                f"{best['ratio_lower']:.2f} to {best['ratio_upper']:.2f} times the real one."
            )
            findings.append(Finding("note", _TOPIC, message))
    return findings


def window_findings(refit: Refit, months: Sequence[int], halves: pl.DataFrame) -> list[Finding]:
    """``months`` are those with returns in the backtest's training and in its window.

    A window shorter than the training describes a model with less data than the one fitted.
    """
    own = (months[0] / months[1]) ** 0.5
    each = float((halves["train_months"] / halves["window_months"]).to_numpy().mean() ** 0.5)
    if own < _NOTABLY_WIDER:
        return []
    message = (
        f"The refit of {refit.name} trains on {months[0]} months and takes its errors from "
        f"{months[1]} (intervals.window_months). That widens the backtest's errors about "
        f"{own:.2f} times, and the halves' {each:.2f} times. For least squares, the backtest's own "
        f"ratios would be about {own / each:.2f} times those here."
    )
    return [Finding("note", _TOPIC, message)]


def verdict_table(verdicts: pl.DataFrame, title: str) -> Table:
    columns = [
        Column("Error", lambda row: _short(row["error"]) + "*" * row["used"], numeric=False),
        text_column("Of", "scope"),
        number_column("D.f.", "degrees_of_freedom", 1),
        percent_column("Inside", "inside_95", 0),
        number_column("Ratio", "ratio"),
        Column(
            "99% range", lambda row: f"{number(row['ratio_lower'])}-{number(row['ratio_upper'])}"
        ),
        text_column("Verdict", "verdict"),
    ]
    note = (
        "Inside: the share of the halves' differences within their 95% interval. Ratio: the stated "
        "error over the observed one; the verdict is whether its range holds 1. D.f.: how many "
        "independent draws the rows are worth; near 1, they show almost nothing. relative: each "
        "asset less its month's mean. *The backtest uses this error."
    )
    return Table("split_check", title, columns, verdicts.to_dicts(), note)


def _scopes(rows: pl.DataFrame, verdict: str) -> str:
    found = rows.filter(verdict=verdict).select("scope", "ratio").iter_rows()
    return listed([f"{SCOPES[scope]} (ratio {ratio:.2f})" for scope, ratio in found])


def _short(error: str) -> str:
    return error.rpartition(":")[2]
