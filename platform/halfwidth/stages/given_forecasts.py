"""A user's own forecast table, in place of the refits."""

from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from halfwidth.config.backtest import BacktestConfig
from halfwidth.data.forecast_table import read_forecast_table
from halfwidth.data.panel import Panel
from halfwidth.digest import digest
from halfwidth.errors import InputError
from halfwidth.findings import Finding
from halfwidth.forecast.block import ForecastBlock
from halfwidth.forecast.schedule import tested_months
from halfwidth.forecast.table import backtest_table
from halfwidth.months import month_label
from halfwidth.runtime.store import Store
from halfwidth.runtime.units import Executor, Shared
from halfwidth.stages.forecasts import ForecastOutput
from halfwidth.stages.source import ForecastSource

_TOO_GOOD_RANK_CORRELATION = 0.5


class GivenForecasts:
    def __init__(self, config: BacktestConfig, panel: Panel, months: range | None = None) -> None:
        assert config.forecasts is not None
        table = read_forecast_table(config.forecasts, config.data.reading)
        self.findings: list[Finding] = []
        self.months = self._covered_months(config, panel, table) if months is None else months
        table = table.filter(pl.col("month").is_between(self.months.start, self.months[-1]))
        _check_coverage(table, self.months, panel, config.forecasts)
        arrays = {name: table[name].to_numpy() for name in table.columns}
        arrays["asset"] = arrays["asset"].astype(str)
        if "se" in arrays:
            arrays["se_given"] = arrays.pop("se")
        self._block = ForecastBlock.from_arrays(arrays)
        self._span_months = config.schedule.refit_every_months
        self.available = set(self._block.to_arrays())

    def run(self, panel: Shared, executor: Executor, store: Store) -> ForecastOutput:
        sources = []
        for start in self.months[:: self._span_months]:
            span = range(start, min(start + self._span_months, self.months.stop))
            load = partial(self._block.in_months, span)
            arrays = load().to_arrays()
            sources.append(ForecastSource(span, digest(list(arrays), *arrays.values()), load))
        table = pl.concat(backtest_table(source.load(), None, panel.value) for source in sources)
        return ForecastOutput(sources, table, findings=_check_timing(table))

    def _covered_months(self, config: BacktestConfig, panel: Panel, table: pl.DataFrame) -> range:
        months, last = tested_months(config.schedule, panel), int(table["month"][-1])
        if config.schedule.last_test is None and months.start <= last < months[-1]:
            message = f"The test ends with the forecast table, in {month_label(last)}."
            self.findings.append(Finding("note", "forecasts", message))
            return range(months.start, last + 1)
        return months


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


def _check_timing(table: pl.DataFrame) -> list[Finding]:
    """We cannot see how a user's forecasts were made, but we can see when they are too good."""
    by_month = (
        table.drop_nulls("realised")
        .group_by("month")
        .agg(correlation=pl.corr("forecast", "realised", method="spearman"))
    )
    correlation = by_month.select(pl.col("correlation").drop_nans().mean()).item()
    if correlation is None or abs(correlation) < _TOO_GOOD_RANK_CORRELATION:
        return []
    message = (
        f"The given forecasts have a mean rank correlation of {correlation:.2f} with the returns "
        "that they forecast, which suggests a look-ahead. A row's month must be the one in which "
        "the return is earned, and its forecast may use data up to the month before."
    )
    return [Finding("warning", "forecasts", message)]
