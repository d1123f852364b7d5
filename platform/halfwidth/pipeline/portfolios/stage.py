"""The portfolio stage: from forecasts to every strategy's weights and ledger."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from halfwidth.core.arrays import Arrays
from halfwidth.core.digest import digest
from halfwidth.core.findings import Finding
from halfwidth.core.months import index_to_date, month_end, month_label
from halfwidth.core.plugins import Plugin
from halfwidth.core.store import Store
from halfwidth.data.panel import Panel
from halfwidth.evaluate.metrics import metrics_table, ruin_findings, split_ledger
from halfwidth.pipeline.forecasts.source import ForecastSource
from halfwidth.pipeline.portfolios.plan import PortfolioPlan, plan_portfolios
from halfwidth.pipeline.portfolios.remarks import remark_findings
from halfwidth.pipeline.portfolios.schedule import STAGE, PortfolioSchedule, Receiver
from halfwidth.pipeline.portfolios.track import STATISTICS, Track
from halfwidth.pipeline.portfolios.units import run_sensitivity
from halfwidth.portfolio.ledger import LEDGER_COLUMNS, Holdings, keep_ledger
from halfwidth.portfolio.leverage import leverage_findings
from halfwidth.portfolio.strategy import STRATEGY_PLUGINS
from halfwidth.runtime.units import Executor, Shared, Unit

__all__ = ["PortfolioOutput", "PortfolioPlan", "plan_portfolios", "run_portfolios"]

_KEYS: dict[str, Any] = {"strategy": pl.String, "month": pl.Date}
_WEIGHTS = _KEYS | {"asset": pl.String, "weight": pl.Float64}
_RETURNS = (
    _KEYS
    | dict.fromkeys((*LEDGER_COLUMNS, "zero_share", *STATISTICS), pl.Float64)
    | dict.fromkeys(("held", "missing_returns", "assets", "poet_factors"), pl.Int64)
)
_SENSITIVITY: dict[str, Any] = {
    "month": pl.Date,
    **dict.fromkeys(("asset", "universe", "rule", "varied"), pl.String),
    **dict.fromkeys(("se", "forecast", "mv_weight", "weight"), pl.Float64),
}
_SENSITIVE_RULES = ("ua_mv", "risk_sensitive")


@dataclass(frozen=True)
class PortfolioOutput:
    weights: pl.DataFrame
    returns: pl.DataFrame
    sensitivity: pl.DataFrame
    findings: list[Finding]
    failures: list[dict[str, str]]  # a strategy that is listed here is in none of the tables


def run_portfolios(
    plan: PortfolioPlan,
    panel: Shared,
    sources: list[ForecastSource],
    executor: Executor,
    store: Store,
    holdings: dict[str, float] | None = None,
) -> PortfolioOutput:
    """``holdings`` stand in for the first month's previous weights."""
    data: Panel = panel.value
    opening = Holdings.named(holdings or {}, data)
    schedule = PortfolioSchedule(plan, panel, sources, store, opening)
    curves = [pl.DataFrame(schema=_SENSITIVITY)]
    tracks = schedule.run(executor, _sensitivity_work(schedule, curves))
    for name, reason in plan.unfed.items():
        tracks[name] = replace(Track.empty(plan.months.start), failure=reason)

    finished = {name: track for name, track in tracks.items() if not track.failure}
    ledgers = [_returns(name, track, plan, data, opening) for name, track in finished.items()]
    returns = pl.concat([pl.DataFrame(schema=_RETURNS), *ledgers])
    failures = [
        {"strategy": name, "month": month_label(track.months.stop), "message": track.failure}
        for name, track in tracks.items()
        if track.failure
    ]
    findings = remark_findings(finished)
    for name, track in finished.items():
        findings += leverage_findings(name, track.path(), data.assets)
    findings += [
        *ruin_findings(metrics_table(split_ledger(returns))),
        *_missing_returns(returns, plan.config.data.missing_return),
        *_foreign_holdings(holdings or {}, data),
    ]
    return PortfolioOutput(_weights(finished, data), returns, pl.concat(curves), findings, failures)


def _weights(tracks: dict[str, Track], panel: Panel) -> pl.DataFrame:
    assets, parts = pl.Series(panel.assets, dtype=pl.String), [pl.DataFrame(schema=_WEIGHTS)]
    for name, track in tracks.items():
        dates = pl.Series([month_end(month) for month in track.months])
        columns = {
            "strategy": pl.repeat(name, len(track.codes), eager=True),
            "month": dates.gather(np.repeat(np.arange(len(dates)), track.held)),
            "asset": assets.gather(track.codes),
            "weight": track.weights,
        }
        parts.append(pl.DataFrame(columns, schema=_WEIGHTS))
    return pl.concat(parts)


def _returns(
    name: str, track: Track, plan: PortfolioPlan, panel: Panel, opening: Holdings
) -> pl.DataFrame:
    ledger = keep_ledger(track.path(), panel, plan.costs, plan.config.data.missing_return, opening)
    statistics = dict(zip(STATISTICS, track.statistics.T, strict=True))
    table = pl.DataFrame({"month": np.array(track.months), **ledger, **statistics}).with_columns(
        strategy=pl.lit(name),
        month=index_to_date(pl.col("month")),
        zero_share=1 - pl.col("held") / pl.col("assets"),
    )
    return table.fill_nan(None).select(pl.col(key).cast(kind) for key, kind in _RETURNS.items())


def _sensitivity_work(
    schedule: PortfolioSchedule, curves: list[pl.DataFrame]
) -> dict[Unit, Receiver]:
    """For the first UA-MV or risk-sensitive strategy's universe, in the last month with returns."""
    month = min(schedule.plan.months[-1], schedule.panel.value.last_month)
    source = next((source for source in schedule.sources if month in source.months), None)
    planned = next((s for s in schedule.strategies if s.config.use in _SENSITIVE_RULES), None)
    if source is None or planned is None:
        return {}
    confidence, months = planned.parameters.get("confidence") or 0.5, range(month, month + 1)
    rules = [Plugin.find(use, STRATEGY_PLUGINS).version for use in _SENSITIVE_RULES]
    key = digest("sensitivity", schedule.cache.key(planned, replace(source, months=months)), rules)
    arguments = schedule.panel, schedule.span(source, months), planned, confidence
    name, cost = f"sensitivity {month_label(month)}", 40 * schedule.plan.seconds_a_month([planned])

    def receive(result: Arrays) -> None:
        if result:
            keys = {"month": month_end(month), "universe": planned.config.universe}
            table = pl.DataFrame(result | keys).select(*_SENSITIVITY)
            curves.append(table.cast(pl.Schema(_SENSITIVITY)))

    return {Unit(name, STAGE, run_sensitivity, arguments, key, cost): receive}


def _missing_returns(returns: pl.DataFrame, assumed: float) -> list[Finding]:
    counts = returns.group_by("strategy", maintain_order=True).agg(pl.col("missing_returns").sum())
    cases = [f"{name} ({count:,})" for name, count in counts.iter_rows() if count]
    message = (
        f"Held assets had no return and earned data.missing_return ({assumed:.2%}). "
        f"Asset-months: {', '.join(cases)}."
    )
    return [Finding("note", "missing returns", message)] if cases else []


def _foreign_holdings(holdings: dict[str, float], panel: Panel) -> list[Finding]:
    unknown = sorted(set(holdings) - set(panel.assets.tolist())) if holdings else []
    if not unknown:
        return []
    message = (
        f"{len(unknown)} of the holdings are not in the data, such as {unknown[0]!r}. They count "
        f"as sold. The data's ids look like {str(panel.assets[0])!r}."
    )
    return [Finding("warning", "holdings", message)]
