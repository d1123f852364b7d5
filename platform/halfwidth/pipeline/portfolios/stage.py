"""The portfolio stage: from forecasts to every strategy's weights and ledger."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from halfwidth.core.findings import Finding
from halfwidth.core.months import month_end, month_label
from halfwidth.core.store import Store
from halfwidth.data.panel import Panel
from halfwidth.evaluate.metrics import metrics_table, ruin_findings, split_ledger
from halfwidth.pipeline.forecasts.source import ForecastSource
from halfwidth.pipeline.portfolios.constraints import tracking_findings
from halfwidth.pipeline.portfolios.decision_log import DecisionLog
from halfwidth.pipeline.portfolios.findings import (
    foreign_holdings,
    missing_returns,
    remark_findings,
    state_findings,
    unused_scale,
)
from halfwidth.pipeline.portfolios.plan import PortfolioPlan
from halfwidth.pipeline.portfolios.schedule import PortfolioSchedule, execute
from halfwidth.pipeline.portfolios.sensitivity import SensitivityCurves
from halfwidth.portfolio.account import (
    LEDGER_SCHEMA,
    PREVIOUS_WEIGHTS,
    THE_PAST,
    Holdings,
    ledger_table,
)
from halfwidth.portfolio.costs.by_asset import IMPACT_COSTS
from halfwidth.portfolio.costs.findings import participation_findings
from halfwidth.portfolio.leverage import leverage_findings
from halfwidth.portfolio.targets import target_findings
from halfwidth.runtime.units import Executor, Shared

_WEIGHTS: dict[str, Any] = {
    "strategy": pl.String, "month": pl.Date, "asset": pl.String, "weight": pl.Float64,
}  # fmt: skip
_RETURNS = {"strategy": pl.String, **LEDGER_SCHEMA}


@dataclass(frozen=True)
class PortfolioOutput:
    weights: pl.DataFrame
    returns: pl.DataFrame
    sensitivity: pl.DataFrame
    findings: list[Finding]
    failures: list[dict[str, str]]  # a strategy that is listed here is in none of the tables
    has_memory: bool  # whether a strategy used more of its past than its previous weights
    read_impact: frozenset[str]  # the strategies whose weights depend on the capital


def run_portfolios(
    plan: PortfolioPlan,
    panel: Shared,
    sources: Mapping[str, Sequence[ForecastSource]],
    executor: Executor,
    store: Store,
    holdings: Mapping[str, float] | None = None,
) -> PortfolioOutput:
    """``sources`` are by model. ``holdings`` stand in for the last month's previous weights."""
    data: Panel = panel.value
    held = None if holdings is None else Holdings.named(holdings, data)
    schedule = PortfolioSchedule(plan, panel, sources, store, held)
    curves = SensitivityCurves(schedule, sources)
    logs = schedule.run(executor, curves.work)
    logs |= {
        name: DecisionLog(plan.months.start, failure=why) for name, why in plan.skipped.items()
    }

    finished = {name: log for name, log in logs.items() if not log.failure}
    accounts = {
        each: schedule.account(finished[each.name].decisions)
        for each in schedule.strategies
        if each.name in finished
    }
    execute(executor, curves.later_work(accounts))
    ledgers = [
        ledger_table(account.ledger).select(pl.lit(each.name).alias("strategy"), pl.all())
        for each, account in accounts.items()
    ]
    returns = pl.concat([pl.DataFrame(schema=_RETURNS), *ledgers])
    failures = [
        {"strategy": name, "month": month_label(log.stop), "message": log.failure}
        for name, log in logs.items()
        if log.failure
    ]
    findings = [*remark_findings(finished), *state_findings(finished)]
    findings += [curves.findings[name] for name in finished if name in curves.findings]
    for name, log in finished.items():
        path = ((each.month, each.held) for each in log.decisions)
        findings += leverage_findings(name, path, data.assets)
    findings += [
        *target_findings(accounts),
        *tracking_findings(accounts, data, plan.assumptions.missing_return),
        *participation_findings(returns),
        *unused_scale(plan.strategies, finished),
        *ruin_findings(metrics_table(split_ledger(returns))),
        *missing_returns(returns, plan.assumptions.missing_return),
        *foreign_holdings(holdings or {}, data),
    ]
    has_memory = any(log.inputs & (THE_PAST - {PREVIOUS_WEIGHTS}) for log in logs.values())
    weights = _weights(finished, data)
    read_impact = frozenset(name for name, log in finished.items() if IMPACT_COSTS in log.inputs)
    return PortfolioOutput(
        weights, returns, curves.table(), findings, failures, has_memory, read_impact
    )


def _weights(logs: Mapping[str, DecisionLog], panel: Panel) -> pl.DataFrame:
    assets, parts = pl.Series(panel.assets, dtype=pl.String), [pl.DataFrame(schema=_WEIGHTS)]
    for name, log in logs.items():
        held = [each.held for each in log.decisions]
        dates = pl.Series([month_end(each.month) for each in log.decisions])
        steps = np.repeat(np.arange(len(held)), [len(each.codes) for each in held])
        columns = {
            "strategy": pl.repeat(name, len(steps), eager=True),
            "month": dates.gather(steps),
            "asset": assets.gather(np.concatenate([each.codes for each in held])),
            "weight": np.concatenate([each.weights for each in held]),
        }
        parts.append(pl.DataFrame(columns, schema=_WEIGHTS))
    return pl.concat(parts)
