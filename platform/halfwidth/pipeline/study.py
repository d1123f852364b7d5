"""A config made ready to run: its data loaded, and everything checked that can be."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from halfwidth.config.backtest import BacktestConfig
from halfwidth.core.digest import digest
from halfwidth.core.findings import Finding
from halfwidth.core.plugins.plugin import given_objects
from halfwidth.data.checks.dataset import check_dataset, require_rows
from halfwidth.data.dataset import NO_OVERLAP, Dataset, Overlap, load_dataset
from halfwidth.data.index import load_index
from halfwidth.evaluate.holdings import check_holdings
from halfwidth.pipeline.forecasts.stage import ForecastStage
from halfwidth.pipeline.portfolios.plan import PortfolioPlan, plan_portfolios


@dataclass(frozen=True)
class Study:
    config: BacktestConfig
    dataset: Dataset
    forecasts: ForecastStage
    portfolios: PortfolioPlan
    findings: list[Finding]
    index: pl.DataFrame | None = None

    @property
    def data_hash(self) -> str:
        content = self.dataset.digest
        return content if self.index is None else digest(content, self.index["return"].to_numpy())


def prepare(
    config: BacktestConfig, cache: Path | None, frame: Any = None, overlap: Overlap = NO_OVERLAP
) -> Study:
    """Raises InputError for whatever would stop the run later. Trains nothing."""
    return plan_study(config, load_dataset(config, cache, frame, overlap))


def plan_study(config: BacktestConfig, dataset: Dataset, months: range | None = None) -> Study:
    """``months`` stands in for the schedule's test months. They are not evaluated: no index."""
    checks = check_dataset(dataset, config)
    forecasts = ForecastStage(config, dataset.panel, months, partial(require_rows, dataset))
    portfolios = plan_portfolios(
        config, dataset.panel, forecasts.months, forecasts.available, dataset.factors
    )
    check_holdings(config.evaluation, dataset.panel, forecasts.months)
    findings = [*dataset.findings, *checks, *forecasts.findings, *portfolios.findings]
    cautions = (text for each in given_objects.get({}).values() for text in each.cautions)
    findings += [Finding("warning", "plugins", text) for text in cautions]
    index = load_index(config, dataset, forecasts.months, findings) if months is None else None
    return Study(config, dataset, forecasts, portfolios, list(dict.fromkeys(findings)), index)
