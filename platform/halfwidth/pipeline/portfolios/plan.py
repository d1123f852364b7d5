"""The config's strategies, checked against the data before anything is trained."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from halfwidth.config.backtest import BacktestConfig
from halfwidth.config.forecast import ErrorMethod
from halfwidth.config.portfolio import StrategyConfig, UniverseConfig
from halfwidth.core.arrays import Ints
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.core.months import month_label
from halfwidth.core.plugins import Plugin
from halfwidth.data.panel import Panel
from halfwidth.portfolio.costs import Costs
from halfwidth.portfolio.market import NO_LOADINGS, NO_SE, NO_SIZE
from halfwidth.portfolio.parameters import build_strategy, parameters_of, strategy_class
from halfwidth.portfolio.strategy import STRATEGY_PLUGINS, Strategy
from halfwidth.portfolio.universe import history_lengths, needs_size, select_members

_ERROR_FIELDS = {
    "analytic": {"se_analytic"},
    "bootstrap": {"se_bootstrap"},
    "conservative": {"se_analytic", "se_bootstrap"},
}


@dataclass(frozen=True, eq=False)
class PlannedStrategy:
    """All that a worker needs to build the strategy. It holds no object of a user's class."""

    config: StrategyConfig
    plugin: Plugin
    version: str
    parameters: dict[str, Any]
    needs: tuple[str, ...]
    universe: UniverseConfig
    error: ErrorMethod | None

    def build(self) -> Strategy:
        return build_strategy(strategy_class(self.plugin), self.config.model_extra or {})


@dataclass(frozen=True)
class Census:
    """A universe's size by month, before any forecast table narrows it."""

    members: Ints
    with_window: Ints  # those with a full window for the covariance


@dataclass(frozen=True)
class PortfolioPlan:
    config: BacktestConfig
    months: range
    strategies: list[PlannedStrategy]
    unfed: dict[str, str]  # the strategies that the forecast table cannot feed, and why
    census: dict[UniverseConfig, Census]
    history: Ints  # by the panel's row
    costs: Costs
    findings: list[Finding]

    @property
    def descriptions(self) -> list[dict[str, Any]]:
        return [
            {
                **each.config.model_dump(include={"name", "use", "universe"}),
                "error": each.error,
                "parameters": each.parameters,
            }
            for each in self.strategies
        ]

    def seconds_a_month(self, group: list[PlannedStrategy]) -> float:
        """Roughly, for one month of one universe."""
        census = self.census[group[0].universe]
        seconds = (1 + len(group)) * (4e-4 + 2e-6 * census.members.mean())
        if any("covariance" in each.needs for each in group):
            thousands = census.with_window.mean() / 1000
            seconds += (0.08 + 0.01 * len(group)) * thousands**2 * max(thousands, 1)
        return float(seconds)


def plan_portfolios(
    config: BacktestConfig, panel: Panel, months: range, available: set[str]
) -> PortfolioPlan:
    """``available`` names the fields that the ForecastBlocks will have."""
    history, strategies = history_lengths(panel), []
    census: dict[UniverseConfig, Census] = {}
    for position, entry in enumerate(config.strategies):
        try:
            planned = _plan_strategy(entry, config)
            if planned.universe not in census:
                census[planned.universe] = _count(planned, config, panel, history, months)
            _check_needs(planned, config, panel, census[planned.universe], months)
        except InputError as error:
            raise InputError(f"strategies[{position}].{error} (strategy {entry.name!r})") from error
        strategies.append(planned)

    reasons = {each.config.name: _why_unfed(each, available) for each in strategies}
    unfed = {name: reason for name, reason in reasons.items() if reason}
    messages = [f"{name} cannot run: {reason}" for name, reason in unfed.items()]
    if len(unfed) == len(strategies):
        raise InputError(
            "\n".join([f"forecasts: {config.forecasts} feeds no strategy.", *messages])
        )
    costs = Costs(config.costs, panel)
    findings = [Finding("warning", "strategies", message) for message in messages]
    findings += _unknown_costs(costs, config, panel, months)
    return PortfolioPlan(config, months, strategies, unfed, census, history, costs, findings)


def _plan_strategy(entry: StrategyConfig, config: BacktestConfig) -> PlannedStrategy:
    plugin = Plugin.find(entry.use, STRATEGY_PLUGINS)
    strategy = build_strategy(strategy_class(plugin), entry.model_extra or {})
    universe = UniverseConfig() if entry.universe is None else config.universes[entry.universe]
    error = entry.error or (config.intervals.method if config.forecasts is None else None)
    parameters, needs = parameters_of(strategy), tuple(strategy.needs)
    return PlannedStrategy(entry, plugin, plugin.version, parameters, needs, universe, error)


def _count(
    planned: PlannedStrategy, config: BacktestConfig, panel: Panel, history: Ints, months: range
) -> Census:
    universe, name = planned.universe, planned.config.universe
    if needs_size(universe) and panel.size is None:
        raise InputError(f"universe: {name!r} selects by size, so {NO_SIZE}")
    counts = []
    for month in months:
        rows = panel.rows(range(month, month + 1))
        size = None if panel.size is None else panel.size[rows]
        lengths = history[rows][select_members(universe, size, history[rows])]
        if not len(lengths):
            sized = 0 if size is None else np.isfinite(size).sum()
            raise InputError(
                f"universe: {name or 'the data'!r} has no asset in {month_label(month)}. Of that "
                f"month's {rows.stop - rows.start} assets, {sized} have a size, and the longest "
                f"unbroken history is {history[rows].max(initial=0)} months. Loosen the universe "
                "or move schedule.first_test."
            )
        counts.append((len(lengths), np.sum(lengths >= config.covariance.window_months)))
    return Census(*np.array(counts).T)


def _check_needs(
    planned: PlannedStrategy, config: BacktestConfig, panel: Panel, census: Census, months: range
) -> None:
    if "size" in planned.needs and panel.size is None:
        raise InputError(f"use: {NO_SIZE}")
    if "covariance" not in planned.needs:
        return
    window, counts = config.covariance.window_months, census.with_window
    if counts.min() == 0:
        raise InputError(
            f"use: it needs a covariance, and in {month_label(months[counts.argmin()])} no asset "
            f"of its universe has a return in each of the last {window} months. Lower "
            "covariance.window_months, or move schedule.first_test."
        )
    if config.covariance.kind == "sample" and config.forecasts is None and counts.max() >= window:
        raise InputError(
            f"use: the sample covariance of {counts.max()} assets over {window} months, as in "
            f"{month_label(months[counts.argmax()])}, is singular. Set covariance.kind to poet or "
            "ledoit_wolf, or choose a smaller universe."
        )


def _why_unfed(planned: PlannedStrategy, available: set[str]) -> str | None:
    if "forecast_covariance" in planned.needs and "loadings" not in available:
        return NO_LOADINGS
    if planned.error is None:
        return NO_SE if "se" in planned.needs and "se_given" not in available else None
    if lacking := sorted(_ERROR_FIELDS[planned.error] - available):
        return (
            f"error: {planned.error} needs {' and '.join(lacking)}, which the forecast table "
            "lacks. Remove the error key to use the table's se."
        )
    return None


def _unknown_costs(
    costs: Costs, config: BacktestConfig, panel: Panel, months: range
) -> list[Finding]:
    if panel.trade_bps is None:
        return []
    rows = panel.rows(months)
    gaps = np.isnan(panel.trade_bps[rows])
    if not gaps.any():
        return []
    never = np.isnan(costs.known(panel.month[rows][gaps], panel.asset[rows][gaps])).sum()
    message = (
        f"costs.trade_bps_column is empty in {gaps.sum():,} of {len(gaps):,} tested asset-months: "
        f"{gaps.sum() - never:,} use the asset's last known cost, and {never:,}, which have none, "
        f"use costs.trade_bps ({config.costs.trade_bps:g})."
    )
    return [Finding("warning" if never else "note", "costs", message)]
