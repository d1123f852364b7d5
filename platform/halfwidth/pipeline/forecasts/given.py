"""A user's own forecast table, in place of the refits."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl

from halfwidth.config.reading import ReadingConfig
from halfwidth.core.arrays import Floats, Ints
from halfwidth.core.digest import digest
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding, dropped
from halfwidth.core.months import month_label
from halfwidth.data.checks.leaks import find_leaks
from halfwidth.data.forecast_table import read_forecast_table
from halfwidth.data.observations import KEYS
from halfwidth.data.panel import Panel
from halfwidth.data.profile import profile_ranks
from halfwidth.data.ranks import month_slices, rank_across
from halfwidth.forecast.block import ForecastBlock
from halfwidth.forecast.table import backtest_table
from halfwidth.forecast.uncertainty.kind import ErrorKind
from halfwidth.pipeline.forecasts.source import ForecastSource, ModelOutput


@dataclass(frozen=True)
class GivenTable:
    path: Path
    rows: pl.DataFrame
    findings: list[Finding]

    @classmethod
    def read(cls, path: Path, reading: ReadingConfig) -> Self:
        findings: list[Finding] = []
        return cls(path, read_forecast_table(path, reading, findings), findings)

    @property
    def last_month(self) -> int:
        return int(self.rows["month"][-1])

    def end(self, months: range, has_rivals: bool) -> tuple[range, list[Finding]]:
        """The test's months, which stop where the table does."""
        if not months.start <= self.last_month < months[-1]:
            return months, []
        message = f"The test ends with the forecast table, in {month_label(self.last_month)}."
        finding = Finding("note", "forecasts", message)
        if has_rivals:
            message += (
                " That holds for every model and strategy, though the data goes on to "
                f"{month_label(months[-1])}. Set schedule.last_test to confirm it."
            )
            finding = Finding("warning", "forecasts", message)
        return range(months.start, self.last_month + 1), [finding]


class GivenForecasts:
    error: ErrorKind | None = None

    def __init__(self, given: GivenTable, panel: Panel, months: range, span_months: int) -> None:
        table = given.rows.filter(pl.col("month").is_between(months.start, months[-1]))
        _check_coverage(table, months, panel, given.path)
        self.findings = [
            *given.findings,
            *dropped("forecasts: outside the tested months", len(given.rows) - len(table)),
            *_check_against(panel, table, months),
        ]
        arrays = {name: table[name].to_numpy() for name in table.columns}
        arrays["asset"] = arrays["asset"].astype(str)
        if "se" in arrays:
            arrays["se_given"] = arrays.pop("se")
        self._block = ForecastBlock.from_arrays(arrays)
        self.months, self._span_months = months, span_months
        self.available = set(self._block.to_arrays())

    def output(self, panel: Panel) -> ModelOutput:
        sources = []
        for start in self.months[:: self._span_months]:
            span = range(start, min(start + self._span_months, self.months.stop))
            load = partial(self._block.in_months, span)
            arrays = load().to_arrays()
            sources.append(ForecastSource(span, digest(list(arrays), *arrays.values()), load))
        table = pl.concat(
            backtest_table(self._block.in_months(each.months), None, panel) for each in sources
        )
        return ModelOutput(sources, table)


def _check_coverage(table: pl.DataFrame, months: range, panel: Panel, path: Path) -> None:
    missing = np.setdiff1d(months, table["month"].to_numpy())
    if len(missing):
        raise InputError(
            f"{path} has no forecast for {month_label(missing[0])}. Its month is the one in which "
            "the return is earned. Add the rows, or move schedule.first_test or last_test."
        )
    unknown = sorted(set(table["asset"].unique()) - set(panel.assets.tolist()))
    if unknown:
        raise InputError(
            f"{path} forecasts {len(unknown)} assets that the data lacks, such as {unknown[0]!r}; "
            f"the data's ids look like {str(panel.assets[0])!r}. Match the ids or remove the rows."
        )


def _check_against(panel: Panel, table: pl.DataFrame, months: range) -> list[Finding]:
    rows = panel.rows(months)
    keys = pl.DataFrame(
        {"month": panel.month[rows], "asset": pl.Series(panel.assets).gather(panel.asset[rows])}
    )
    matched = keys.cast({"month": pl.Int32}).join(table, KEYS, "left", maintain_order="left")[
        "forecast"
    ]
    findings = dropped("forecasts: no row in the data a month before", len(table) - matched.count())
    if lacking := matched.null_count():
        message = (
            f"forecasts: {lacking:,} of the data's {len(matched):,} tested asset-months have no "
            "forecast, so no strategy buys them, and a rebalancing sells them."
        )
        findings.append(Finding("note", "forecasts", message))
    if matched.count():
        findings += _check_timing(matched.to_numpy(), panel.month[rows], panel.target[rows])
    return findings


def _check_timing(forecast: Floats, month: Ints, target: Floats) -> list[Finding]:
    """We cannot see how a user's forecasts were made, but we can see when they are too good."""
    ranks = np.concatenate([rank_across(forecast[None, rows])[0] for rows in month_slices(month)])
    return [
        Finding(
            "warning",
            "leak",
            f"The given forecasts have a rank correlation of {leak.correlation:+.2f} with the "
            f"returns that they forecast ({leak.period}), far above real signals, which suggests "
            "a look-ahead; check their timing. A row's month must be the one in which the return "
            "is earned, and its forecast may use data up to the month before.",
        )
        for leak in find_leaks(profile_ranks(ranks[:, None], month, target))
    ]
