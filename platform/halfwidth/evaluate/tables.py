"""The evaluation stage: from the ledger and the forecasts to every table of results."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from halfwidth.config.backtest import BacktestConfig
from halfwidth.core.findings import Finding
from halfwidth.data.panel import Panel
from halfwidth.evaluate.alphas import estimate_alphas
from halfwidth.evaluate.calibration import calibration_findings, calibration_table
from halfwidth.evaluate.capacity import Capacity, Reruns, assess_capacity
from halfwidth.evaluate.forecast_quality import forecast_quality
from halfwidth.evaluate.forecast_rows import ForecastRows
from halfwidth.evaluate.metrics import constant_findings, cost_curve, metrics_table, split_ledger
from halfwidth.evaluate.model_tests import model_tests
from halfwidth.evaluate.relative import no_index
from halfwidth.evaluate.sharpe_tests import interval_tests, sharpe_tests
from halfwidth.evaluate.signals.tables import signal_tables
from halfwidth.forecast.table import with_models
from halfwidth.portfolio.comparisons import Comparisons


@dataclass(frozen=True)
class Evaluation:
    tables: dict[str, pl.DataFrame]
    findings: list[Finding]


def evaluate(
    returns: pl.DataFrame,
    forecasts: Mapping[str, pl.DataFrame],
    panel: Panel,
    factors: pl.DataFrame,
    comparisons: Comparisons,
    config: BacktestConfig,
    index: pl.DataFrame | None = None,
    reruns: Reruns | None = None,
) -> Evaluation:
    """Every table has all its columns, however little there is to put in them.

    ``forecasts`` has each model's table by its name, in the config's order. ``index`` has the
    ``month``, as a date, and the excess ``return`` of each test month.
    """
    found = split_ledger(returns)
    order = [strategy.name for strategy in config.strategies if strategy.name in found]
    ledgers = {name: found[name] for name in (*order, *found)}
    capacity = Capacity()
    if impact := config.costs.impact:
        capitals = config.evaluation.capacity.grid(impact.capital)
        capacity = assess_capacity(ledgers, impact.capital, capitals, reruns or {})
    metrics = metrics_table(ledgers, index, capacity.half_gone)
    alphas = estimate_alphas(ledgers, factors)
    tests, test_findings = sharpe_tests(ledgers, comparisons.benchmark, config, index)
    tables = {
        "metrics": metrics,
        "alphas": alphas.table,
        "alpha_models": alphas.models,
        "sharpe_tests": tests,
        "interval_tests": interval_tests(ledgers, comparisons.counterparts, config),
        "cost_curve": cost_curve(ledgers, config.evaluation.cost_curve_bps),
        "capacity": capacity.table,
        "index": no_index() if index is None else index,
        "calibration": calibration_table(ledgers),
        **_forecast_tables(forecasts, panel, config),
    }
    findings = [*constant_findings(metrics), *calibration_findings(tables["calibration"])]
    return Evaluation(tables, [*findings, *alphas.findings, *test_findings, *capacity.findings])


def _forecast_tables(
    forecasts: Mapping[str, pl.DataFrame], panel: Panel, config: BacktestConfig
) -> dict[str, pl.DataFrame]:
    quality = with_models({name: forecast_quality(table) for name, table in forecasts.items()})
    models = {name: ForecastRows.of(table, panel.assets) for name, table in forecasts.items()}
    return {
        "forecast_quality": quality if config.models else quality.drop("model"),
        "model_tests": model_tests(models),
        **signal_tables(models, panel, config.evaluation.signal_groups),
    }
