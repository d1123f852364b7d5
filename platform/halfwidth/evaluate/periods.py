"""How returns changed through the test: by year, by period, in rolling windows and in drawdowns."""

import datetime as dt
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from halfwidth.config.periods import Period
from halfwidth.core.arrays import Floats
from halfwidth.core.errors import InputError
from halfwidth.core.months import month_end, month_index, month_label
from halfwidth.evaluate import performance
from halfwidth.evaluate.metrics import Ledgers

HALVES = ("First half", "Second half")
LONGEST_DRAWDOWNS = 5
_AT_PEAK = 1e-12  # a loss and the gain that undoes it need not multiply to exactly 1

_SCORES: dict[str, Callable[[Floats], float | None]] = {
    "return": lambda net: float(performance.wealth(net)[-1]) - 1,
    "mean": performance.annual_mean,
    "volatility": performance.volatility,
    "sharpe": performance.sharpe,
    "max_drawdown": lambda net: float(performance.drawdowns(net).max()),
}
_YEARS: dict[str, Any] = {
    "strategy": pl.String, "year": pl.Int64, "months": pl.Int64, "partial": pl.Boolean,
    "return": pl.Float64,
}  # fmt: skip
_PERIODS: dict[str, Any] = {
    "strategy": pl.String, "period": pl.String, "start": pl.Date, "end": pl.Date,
    "months": pl.Int64, **dict.fromkeys(_SCORES, pl.Float64),
}  # fmt: skip
_ROLLING: dict[str, Any] = {
    "strategy": pl.String, "month": pl.Date, "window_months": pl.Int64,
    "volatility": pl.Float64, "sharpe": pl.Float64,
}  # fmt: skip
_DRAWDOWNS: dict[str, Any] = {
    "strategy": pl.String, **dict.fromkeys(("peak", "trough", "recovery"), pl.Date),
    "depth": pl.Float64, "months": pl.Int64,
}  # fmt: skip


def check_periods(periods: Mapping[str, Period], months: range) -> None:
    """A period that overlaps the test is cut to it, so only one with no test month is refused."""
    for name, period in periods.items():
        start, end = period.start, period.end
        if start is not None and end is not None and end < start:
            raise InputError(
                f"evaluation.periods.{name}: it ends in {month_label(end)}, before it starts in "
                f"{month_label(start)}. Swap start and end."
            )
        if months and not period.within(months):
            raise InputError(
                f"evaluation.periods.{name}: it lies outside the test, which runs from "
                f"{month_label(months[0])} to {month_label(months[-1])}. Change its start or end, "
                "or remove it."
            )


def yearly_returns(ledgers: Ledgers) -> pl.DataFrame:
    """``net`` compounded over each calendar year, or over the part of it that was tested."""
    rows = []
    for name, ledger in ledgers.items():
        net, years = ledger["net"].to_numpy(), ledger["month"].dt.year().to_numpy()
        for year in np.unique(years).tolist():
            own = net[years == year]
            is_partial = len(own) < performance.MONTHS_A_YEAR
            rows.append((name, year, len(own), is_partial, _SCORES["return"](own)))
    return pl.DataFrame(rows, _YEARS, orient="row")


def period_table(ledgers: Ledgers, periods: Mapping[str, Period]) -> pl.DataFrame:
    """Without ``periods``, the test's two halves. An odd month goes to the second."""
    rows = []
    for name, ledger in ledgers.items():
        net, test = ledger["net"].to_numpy(), _months(ledger)
        spans = {title: period.within(test) for title, period in periods.items()}
        if not periods and (half := len(test) // 2):
            spans = dict(zip(HALVES, (test[:half], test[half:]), strict=True))
        for title, span in spans.items():
            if span:
                own = net[span.start - test.start : span.stop - test.start]
                scores = (score(own) for score in _SCORES.values())
                rows.append((name, title, *map(month_end, (span[0], span[-1])), len(own), *scores))
    return pl.DataFrame(rows, _PERIODS, orient="row")


def rolling_table(ledgers: Ledgers) -> pl.DataFrame:
    """Over the three years to each month; over one year in a test of under six."""
    rows = []
    for name, ledger in ledgers.items():
        net, dates = ledger["net"].to_numpy(), ledger["month"].to_list()
        window = 36 if len(net) >= 72 else 12
        for stop in range(window, len(net) + 1):
            own = net[stop - window : stop]
            scores = performance.volatility(own), performance.sharpe(own)
            rows.append((name, dates[stop - 1], window, *scores))
    return pl.DataFrame(rows, _ROLLING, orient="row")


def longest_drawdowns(ledgers: Ledgers) -> pl.DataFrame:
    """From a peak of wealth to the month that regains it, or to the last month; longest first."""
    rows = []
    for name, ledger in ledgers.items():
        # Position 0 is the starting wealth, at the end of the month before the first.
        depth = np.concatenate([[0.0], performance.drawdowns(ledger["net"].to_numpy())])
        dates: list[dt.date | None] = [month_end(_months(ledger).start - 1), *ledger["month"], None]
        peaks = [*np.flatnonzero(depth <= _AT_PEAK).tolist(), len(depth)]
        spells = []
        for peak, end in pairwise(peaks):
            if end > peak + 1:
                trough = peak + int(depth[peak:end].argmax())
                months = min(end, len(depth) - 1) - peak
                spells.append((months, float(depth[trough]), peak, trough, end))
        for months, deepest, *events in sorted(spells, reverse=True)[:LONGEST_DRAWDOWNS]:
            rows.append((name, *(dates[at] for at in events), deepest, months))
    return pl.DataFrame(rows, _DRAWDOWNS, orient="row")


def _months(ledger: pl.DataFrame) -> range:
    """A ledger has a row for every month from its first to its last."""
    first = ledger["month"][0]
    start = month_index(first.year, first.month)
    return range(start, start + ledger.height)
