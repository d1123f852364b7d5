"""The evaluation stage: from the ledger and the forecasts to every table of results."""

from dataclasses import dataclass

import polars as pl

from halfwidth.config.backtest import BacktestConfig
from halfwidth.core.findings import Finding
from halfwidth.evaluate.alphas import estimate_alphas
from halfwidth.evaluate.calibration import calibration_findings, calibration_table
from halfwidth.evaluate.forecast_quality import forecast_quality
from halfwidth.evaluate.metrics import constant_findings, cost_curve, metrics_table, split_ledger
from halfwidth.evaluate.sharpe_tests import interval_tests, sharpe_tests
from halfwidth.portfolio.comparisons import Comparisons


@dataclass(frozen=True)
class Evaluation:
    tables: dict[str, pl.DataFrame]
    findings: list[Finding]


def evaluate(
    returns: pl.DataFrame,
    forecasts: pl.DataFrame,
    factors: pl.DataFrame,
    comparisons: Comparisons,
    config: BacktestConfig,
) -> Evaluation:
    """Every table has all its columns, however little there is to put in them."""
    found = split_ledger(returns)
    order = [strategy.name for strategy in config.strategies if strategy.name in found]
    ledgers = {name: found[name] for name in (*order, *found)}
    metrics = metrics_table(ledgers)
    alphas = estimate_alphas(ledgers, factors)
    tests, test_findings = sharpe_tests(ledgers, comparisons.benchmark, config)
    tables = {
        "metrics": metrics,
        "alphas": alphas.table,
        "alpha_models": alphas.models,
        "sharpe_tests": tests,
        "interval_tests": interval_tests(ledgers, comparisons.counterparts, config),
        "cost_curve": cost_curve(ledgers, config.evaluation.cost_curve_bps),
        "calibration": calibration_table(ledgers),
        "forecast_quality": forecast_quality(forecasts),
    }
    findings = [*constant_findings(metrics), *calibration_findings(tables["calibration"])]
    return Evaluation(tables, [*findings, *alphas.findings, *test_findings])
