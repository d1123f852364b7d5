"""The config's strategies, checked against the data before anything is trained."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import polars as pl

from halfwidth.config.backtest import BacktestConfig
from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.core.findings import Finding
from halfwidth.core.months import month_label
from halfwidth.core.names import normalise
from halfwidth.data.build import no_factors
from halfwidth.data.derive import market_returns
from halfwidth.data.panel import Panel
from halfwidth.data.returns import factor_by_month
from halfwidth.forecast.source import source_findings
from halfwidth.pipeline.portfolios.constraints import check_constraints
from halfwidth.pipeline.portfolios.universes import Universes
from halfwidth.portfolio.asset_view import AssetView
from halfwidth.portfolio.comparisons import Comparisons
from halfwidth.portfolio.configured import NEEDS, NEEDS_RULE, ConfiguredStrategy
from halfwidth.portfolio.costs.model import plan_costs
from halfwidth.portfolio.errors import PortfolioError
from halfwidth.portfolio.exposures import coded_columns
from halfwidth.portfolio.lookups import certain_lookups
from halfwidth.portfolio.market import NO_LOADINGS, NO_SE, NO_SIZE, CrossSection
from halfwidth.portfolio.markets import Assumptions
from halfwidth.portfolio.risk.characteristics import CharacteristicsModel
from halfwidth.portfolio.risk.design import Design
from halfwidth.portfolio.risk.held_out import BLOCKS
from halfwidth.portfolio.risk.model import RiskModel
from halfwidth.portfolio.scale import RATIO_MONTHS


@dataclass(frozen=True)
class PortfolioPlan:
    months: range
    strategies: list[ConfiguredStrategy]
    skipped: dict[str, str]  # the strategies for which the forecast table lacks something, and what
    universes: Universes
    assumptions: Assumptions
    comparisons: Comparisons
    findings: list[Finding]

    def seconds(self, group: Sequence[ConfiguredStrategy], months: range) -> float:
        """Roughly, for strategies of one universe that go through the months in step."""
        counts = self.universes.counts[group[0].config.universe]
        seconds = (1 + len(group)) * (4e-4 + 2e-6 * counts.members.mean())
        if self.assumptions.characteristics is not None:
            optimisers = sum("covariance" in each.needs for each in group)
            seconds += optimisers * (2e-3 + 5e-6 * counts.members.mean())
        elif any("covariance" in each.needs for each in group):
            thousands = counts.with_window.mean() / 1000
            estimates = 1.0
            if any(each.is_held_out for each in group):  # for mean-variance and least variance
                estimates += 2 * BLOCKS * min(group[0].options.rebalance_months / RATIO_MONTHS, 1)
            seconds += (0.08 * estimates + 0.01 * len(group)) * thousands**2 * max(thousands, 1)
        return float(seconds) * len(months) / min(each.options.rebalance_months for each in group)

    def descriptions(self) -> pl.DataFrame:
        rows = [(each.name, each.description) for each in self.strategies]
        return pl.DataFrame(rows, {"strategy": pl.String, "description": pl.String}, orient="row")

    def total_seconds(self) -> float:
        return sum(self._seconds_by_market(self.strategies))

    def least_seconds(self) -> float:
        """However many workers there are, since a held-out scale runs its months in order."""
        held_out = [each for each in self.strategies if each.is_held_out]
        return max(self._seconds_by_market(held_out), default=0.0)

    def _seconds_by_market(self, strategies: Sequence[ConfiguredStrategy]) -> list[float]:
        markets = dict.fromkeys(each.market for each in strategies)
        groups = [[each for each in strategies if each.market == market] for market in markets]
        return [self.seconds(group, self.months) for group in groups]


def plan_portfolios(
    config: BacktestConfig,
    panel: Panel,
    months: range,
    available: Mapping[str, set[str]],
    factors: pl.DataFrame | None = None,
) -> PortfolioPlan:
    """``available`` names the fields that each model's ForecastBlocks will have."""
    universes, strategies = Universes(config, panel, months), []
    for position, entry in enumerate(config.strategies):
        with _at_fault(position, entry.name):
            strategy = ConfiguredStrategy.of(config, position)
            universes.require_members(strategy)
            _check_needs(strategy, panel)
            if "covariance" in strategy.needs and config.covariance.kind != "characteristics":
                _check_covariance(strategy, config, universes, months)
        strategies.append(strategy)

    reasons = {each.name: _lacking(each, available[each.model]) for each in strategies}
    skipped = {name: reason for name, reason in reasons.items() if reason}
    messages = [f"{name} cannot run: {reason}" for name, reason in skipped.items()]
    if len(skipped) == len(strategies):
        tables = " and ".join(dict.fromkeys(str(each.forecaster.table) for each in strategies))
        raise InputError("\n".join([f"forecasts: {tables} feeds no strategy.", *messages]))
    costs, gaps = plan_costs(config.costs, panel, months)
    risk = RiskModel.of(config.covariance, config.seed)
    coded, model = coded_columns(panel), None
    if risk.kind == "characteristics":
        model = CharacteristicsModel.fit(panel, Design.of(config.covariance, panel, coded), months)
    calendar = range(panel.first_month, panel.first_month + len(panel.returns))
    factor = factor_by_month(no_factors() if factors is None else factors, "mkt", calendar)
    market = market_returns(panel.returns, factor)
    assumptions = Assumptions(costs, risk, config.data.missing_return, market, coded, model)
    comparisons = Comparisons.of(strategies, config.evaluation.benchmark)
    findings = [Finding("warning", "strategies", message) for message in messages]
    findings += [*gaps, *universes.findings]
    for each in strategies:
        with _at_fault(each.position, each.name):
            findings += check_constraints(each, panel, months, assumptions)
    plugins = [risk.plugin, *(each.plugin for each in strategies)]
    findings += [
        finding for plugin in plugins if plugin for finding in plugin.findings(strict=True)
    ]
    findings += source_findings(*(each.error.source for each in strategies if each.error))
    return PortfolioPlan(months, strategies, skipped, universes, assumptions, comparisons, findings)


@contextmanager
def _at_fault(position: int, name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"strategies[{position}].{error} (strategy {name!r})") from error


def _check_needs(strategy: ConfiguredStrategy, panel: Panel) -> None:
    if "size" in strategy.needs and panel.size is None:
        raise InputError(f"use: {NO_SIZE}")
    known = [*NEEDS, *panel.kept, *panel.feature_names]
    for need in strategy.needs:
        if normalise(need) not in known:
            hint = did_you_mean(normalise(need), known) or " Add the column to data.keep."
            raise InputError(f"use: {strategy.plugin.name}.{NEEDS_RULE}, and has {need!r}.{hint}")
    view = AssetView(CrossSection.of(panel, int(panel.month[0]), np.arange(0)))
    for method, name, key in certain_lookups(strategy.build()):
        try:
            getattr(view, method)(name)
        except PortfolioError as error:
            raise InputError(f"{key}: {error}") from error


def _check_covariance(
    strategy: ConfiguredStrategy, config: BacktestConfig, universes: Universes, months: range
) -> None:
    trading = np.array([strategy.rebalances(month) for month in months])
    counts = universes.counts[strategy.config.universe].with_window[trading]
    settings, dates = config.covariance, np.array(months)[trading]
    window = settings.window_months
    if not counts.all():
        raise InputError(
            f"use: it needs a covariance, and in {month_label(dates[counts.argmin()])} no asset "
            f"of its universe has a return in each of the last {window} months. Lower "
            "covariance.window_months, move schedule.first_test, or set covariance.kind to "
            "characteristics, which needs no history."
        )
    if settings.kind == "sample" and strategy.forecaster.model and (counts >= window).any():
        raise InputError(
            f"use: the sample covariance of {counts.max()} assets over {window} months, as in "
            f"{month_label(dates[counts.argmax()])}, is singular. Set covariance.kind to poet or "
            "ledoit_wolf, or choose a smaller universe."
        )


def _lacking(strategy: ConfiguredStrategy, available: set[str]) -> str | None:
    if "forecast_covariance" in strategy.needs and "loadings" not in available:
        return NO_LOADINGS
    if strategy.error is None:
        return NO_SE if "se" in strategy.needs and "se_given" not in available else None
    if lacking := sorted(strategy.error.needs - available):
        return (
            f"error: {strategy.error.name} needs {' and '.join(lacking)}, which the forecast table "
            "lacks. Remove the error key to use the table's se."
        )
    return None
