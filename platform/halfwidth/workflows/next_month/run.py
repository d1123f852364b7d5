"""The backtest's stages, run one month past the data."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from halfwidth.config.backtest import BacktestConfig
from halfwidth.core.digest import digest
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.core.months import month_end, month_label
from halfwidth.core.store import Store, cache_folder, in_use
from halfwidth.data.dataset import load_dataset
from halfwidth.evaluate.calibration import TOPIC, calibration_findings, calibration_table
from halfwidth.evaluate.metrics import split_ledger
from halfwidth.forecast.table import interval_table
from halfwidth.pipeline.forecasts.given import GivenTable
from halfwidth.pipeline.portfolios.stage import run_portfolios
from halfwidth.pipeline.study import Study, plan_study
from halfwidth.portfolio.calibrated import CALIBRATED, PRIOR_MONTHS
from halfwidth.runs.folder import RunFolder
from halfwidth.runs.manifest import build_manifest, config_hash, default_folder
from halfwidth.runtime.cluster import Cluster
from halfwidth.runtime.units import Executor, Shared
from halfwidth.workflows.next_month.account import (
    AccountOptions,
    UserAccount,
    read_positions,
    value_account,
)
from halfwidth.workflows.next_month.trades import trade_findings, trades_table, with_totals
from halfwidth.workflows.outputs import write_manifest, write_tables
from halfwidth.workflows.preflight.memory import MemoryCheck

_CONFIDENCE = 0.95
_SUMMARY = ("held", "long_exposure", "short_exposure", "turnover", "^expected.*$", *CALIBRATED)
_ALONE = (
    "The targets come from your holdings alone, and the expected return is not calibrated, "
    "because the earlier test months could not be run."
)


@dataclass(frozen=True)
class NextMonth:
    month: int
    folder: Path
    tables: dict[str, pl.DataFrame]  # forecasts, weights, portfolios and, given holdings, trades
    findings: list[Finding]
    failures: list[dict[str, str]]
    engines: list[str]
    has_memory: bool  # as in PortfolioOutput


def run_next_month(
    config: BacktestConfig,
    out: Path | None,
    cluster: Cluster,
    holdings: Any = None,
    overwrite: bool = False,
    check_memory: MemoryCheck | None = None,
    options: AccountOptions | None = None,
    frame: Any = None,
) -> NextMonth:
    """The backtest's own stages, one month past the last return. ``holdings`` may be a frame.

    Every test month runs, with holdings too: the calibrated expected return rests on them all.
    What a backtest has cached is not done again. If an earlier month cannot be run, holdings may
    tell each strategy all that it needs of the past, and the last month then runs alone.
    """
    findings: list[Finding] = []
    options = options or AccountOptions()
    positions = read_positions(holdings, options, config, findings)
    schedule = config.schedule.model_copy(update={"last_test": None})
    config = config.model_copy(update={"schedule": schedule})
    backtest = default_folder(config)
    dataset = load_dataset(config, cache_folder(out or backtest), frame, to_the_end=True)
    month = dataset.panel.last_month + 1
    if schedule.first_test > month:
        raise InputError(
            f"schedule.first_test: {month_label(schedule.first_test)} is after the month to "
            f"forecast, {month_label(month)}. Choose that month or an earlier one."
        )

    held = None
    if positions is not None:
        held = value_account(positions, options, config, dataset.panel, findings)
    current = _at_capital(_without_stale_tables(config, month, findings), held)

    def plan(start: int) -> Study:
        study = plan_study(current, dataset, range(start, month + 1))
        study.findings.extend([*findings, *(check_memory(study) if check_memory else [])])
        return study

    obstacle = None
    try:
        study = plan(schedule.first_test)
    except InputError as error:
        if held is None or _may_keep_state(study := plan(month)):
            raise
        obstacle = error
        study.findings.append(Finding("warning", TOPIC, f"{_ALONE} {error}"))

    out = out or backtest.with_name(f"{backtest.name}-{month_label(month)}")
    # Another month's orders, or a backtest of this very config, must not be replaced unasked.
    identity = digest("forecast", config_hash(config), month)
    with RunFolder(out, identity, overwrite) as folder, in_use(cache_folder(out)):
        store = Store(cache_folder(out))
        compute = partial(_compute, folder.path, cluster.executor(store), store, held)
        result = compute(study)
        if obstacle and result.has_memory:
            raise obstacle
        failed_earlier = any(each["month"] != month_label(month) for each in result.failures)
        if failed_earlier and held is not None and not _may_keep_state(study):
            result = _rescued(result, compute(plan(month)))
        write_tables(folder, result.tables)
        manifest = build_manifest(study, result.engines, result.findings, result.failures, {})
        extra = {"kind": "forecast", "month": month_label(month), "config_hash": identity}
        write_manifest(folder, manifest | extra)
        folder.publish()
    return result


def _at_capital(config: BacktestConfig, held: UserAccount | None) -> BacktestConfig:
    """For every month, so that the calibration is that of the strategy which will be traded."""
    if held is None or config.costs.impact is None:
        return config
    impact = config.costs.impact.model_copy(update={"capital": held.capital})
    return config.model_copy(update={"costs": config.costs.model_copy(update={"impact": impact})})


def _without_stale_tables(
    config: BacktestConfig, month: int, findings: list[Finding]
) -> BacktestConfig:
    """A table that is there only to be compared with need not reach the month to forecast."""
    used = {config.forecaster_of(at).name for at in range(len(config.strategies))}
    stale = [
        each.name
        for each in config.forecasters
        if each.table and each.name not in used
        if GivenTable.read(each.table, each.reading(config.data.reading)).last_month < month
    ]
    if not stale or not config.models:
        return config
    for name in stale:
        message = f"Model {name} is left out: its table has no forecast for {month_label(month)}."
        findings.append(Finding("warning", "forecasts", message))
    models = {name: each for name, each in config.models.items() if name not in stale}
    return config.model_copy(update={"models": models})


def _may_keep_state(study: Study) -> bool:
    """State that was set in an earlier month may leave no trace in the last one."""
    return any(each.can_keep_state for each in study.portfolios.strategies)


def _rescued(whole: NextMonth, alone: NextMonth) -> NextMonth:
    """The last month's own targets, with the calibration of those that ran through the test."""
    if alone.has_memory:
        return whole
    calibrated = whole.tables["portfolios"].select("strategy", *CALIBRATED)
    portfolios = alone.tables["portfolios"].update(calibrated, on="strategy", include_nulls=True)
    findings = [
        Finding("warning", TOPIC, "{} {strategy} failed in {month}: {message}".format(_ALONE, **x))
        for x in whole.failures
        if x["strategy"] in portfolios["strategy"]
    ]
    others = [each for each in alone.findings if each.topic != TOPIC]
    findings = list(dict.fromkeys([*whole.findings, *others, *findings]))
    return replace(alone, tables=alone.tables | {"portfolios": portfolios}, findings=findings)


def _compute(
    folder: Path, executor: Executor, store: Store, held: UserAccount | None, study: Study
) -> NextMonth:
    panel, month = Shared(study.dataset.panel), study.forecasts.months[-1]
    forecasts = study.forecasts.run(panel, executor, store)
    previous = None if held is None else held.weights
    portfolios = run_portfolios(
        study.portfolios, panel, forecasts.sources, executor, store, holdings=previous
    )
    is_next = pl.col("month") == month_end(month)
    intervals = {
        name: interval_table(
            forecasts.sources[name][-1].load().in_month(month), model.error, _CONFIDENCE
        )
        for name, model in study.forecasts.models.items()
    }
    tables = {
        "forecasts": forecasts.stack(intervals),
        "weights": portfolios.weights.filter(is_next),
        "portfolios": portfolios.returns.filter(is_next).select("strategy", "month", *_SUMMARY),
    }
    findings = [*study.findings, *store.findings, *executor.findings]
    findings += [*forecasts.findings, *portfolios.findings]
    findings += calibration_findings(calibration_table(split_ledger(portfolios.returns)))
    findings += _uncalibrated(portfolios.returns, month)
    if held is not None:
        summary, costs = tables["portfolios"], study.portfolios.assumptions.costs
        trades = tables["trades"] = trades_table(
            summary, tables["weights"], held, costs, panel.value
        )
        if held.capital is not None:
            tables["portfolios"] = with_totals(summary, trades, held.capital)
            findings += trade_findings(tables["portfolios"], trades)
    if resting := [s.name for s in study.portfolios.strategies if not s.rebalances(month)]:
        message = (
            f"{', '.join(resting)}: {month_label(month)} is not a month of rebalancing, by "
            "rebalance_months and schedule.first_test, so only what has left the data is sold."
        )
        findings.append(Finding("warning" if held is not None else "note", "strategies", message))
    return NextMonth(
        month,
        folder,
        tables,
        findings,
        portfolios.failures,
        forecasts.engines,
        portfolios.has_memory,
    )


def _uncalibrated(returns: pl.DataFrame, month: int) -> list[Finding]:
    """Those that invest next month on a figure which their record has not yet corrected."""
    invested = returns.filter(pl.col("held") > 0, pl.col("expected").is_not_null())
    spans = invested.group_by("strategy", maintain_order=True).agg(pl.max("month"), pl.len())
    names = spans.filter(pl.col("len") <= PRIOR_MONTHS, month=month_end(month))["strategy"]
    message = (
        f"{', '.join(names)}: with fewer than {PRIOR_MONTHS} invested months to learn from, the "
        "calibrated expected return is still the model's raw one, which is too high for weights "
        "chosen from the forecasts. An earlier schedule.first_test gives a longer record."
    )
    return [Finding("warning", TOPIC, message)] if len(names) else []
