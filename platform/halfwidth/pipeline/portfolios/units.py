"""What workers do in the portfolio stage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from halfwidth.config.portfolio import CovarianceConfig, UniverseConfig
from halfwidth.core.arrays import Arrays, Floats, Ints
from halfwidth.core.plugins import Plugin
from halfwidth.data.panel import Panel
from halfwidth.forecast.block import ForecastBlock
from halfwidth.pipeline.portfolios.plan import PlannedStrategy
from halfwidth.pipeline.portfolios.track import Track
from halfwidth.portfolio.decision import decide
from halfwidth.portfolio.errors import PortfolioError
from halfwidth.portfolio.ledger import Holdings, hold
from halfwidth.portfolio.market import Market
from halfwidth.portfolio.remarks import TIED_SIZES, tie_remark
from halfwidth.portfolio.sensitivity import trace_sensitivity
from halfwidth.portfolio.strategy import STRATEGY_PLUGINS, Strategy
from halfwidth.portfolio.ties import watch_ties
from halfwidth.portfolio.universe import select_members, size_ranks

UNLISTED = (
    "the forecast table has assets without a row in the data for the month before (new, gone or "
    "screened out), and they were not held"
)


@dataclass(frozen=True)
class Span:
    """Some months' inputs. ``history`` and ``trade_cost`` follow the panel's rows in them."""

    months: range
    block: ForecastBlock
    history: Ints
    trade_cost: Floats
    covariance: CovarianceConfig
    missing_return: float


@dataclass(frozen=True)
class _Month:
    market: Market
    statistics: tuple[float, ...]  # the universe's: its count and size ranks
    remarks: set[str]


def run_side_by_side(panel: Panel, span: Span, planned: Sequence[PlannedStrategy]) -> Arrays:
    """The tracks of one universe's strategies, each under the prefix ``position/``."""
    strategies = [each.build() for each in planned]
    steps = [[Track.empty(span.months.start)] for _ in planned]
    for month in span.months:
        running = [at for at, track in enumerate(steps) if not track[-1].stopped]
        if not running:
            break
        opened = _open(panel, span, planned[0].universe, month)
        for at in running:
            steps[at].append(_step(strategies[at], planned[at], opened, None))
    tracks = [Track.join(track).to_arrays(f"{at}/") for at, track in enumerate(steps)]
    return {name: array for track in tracks for name, array in track.items()}


def run_chained(
    panel: Panel, span: Span, planned: PlannedStrategy, before: Arrays | Holdings
) -> Arrays:
    """One strategy's track, from its track of the span before or from its opening holdings."""
    steps = [Track.empty(span.months.start)]
    if not isinstance(before, Holdings):
        earlier = Track.from_arrays(before)
        # Costs that shaped an earlier month have shaped this one too.
        steps = [replace(steps[0], reads_costs=earlier.reads_costs, failure=earlier.failure)]
        if earlier.failure:
            return steps[0].to_arrays()
        before = _drifted(earlier, panel, span)
    strategy = planned.build()
    for month in span.months:
        steps.append(_step(strategy, planned, _open(panel, span, planned.universe, month), before))
        if steps[-1].stopped:
            break
        before = _drifted(steps[-1], panel, span)
    return Track.join(steps).to_arrays()


def run_sensitivity(
    panel: Panel, span: Span, planned: PlannedStrategy, confidence: float
) -> Arrays:
    """The built-in rules themselves draw the curves. Empty if they cannot run in this month."""
    market = _open(panel, span, planned.universe, span.months.start).market
    averse, sensitive = (
        Plugin.find(use, STRATEGY_PLUGINS).load() for use in ("ua_mv", "risk_sensitive")
    )
    rules = {"UA-MV": averse(confidence=confidence, target_volatility=None).weights}
    try:
        if market.block.loadings is not None:
            priors = {"0": 0.0, "mean": float(market.narrowed.block.forecast.mean())}
            for name, prior in priors.items():
                rule = sensitive(prior=prior, target_volatility=None)
                rules[f"risk-sensitive, prior {name}"] = rule.weights
        return trace_sensitivity(market, planned.error, confidence, rules)
    except (PortfolioError, np.linalg.LinAlgError):  # a strategy that meets it too reports it
        return {}


def _drifted(track: Track, panel: Panel, span: Span) -> Holdings:
    *_, (month, held) = track.path()
    return hold(held, panel, month, span.missing_return).drifted


def _step(
    strategy: Strategy, planned: PlannedStrategy, opened: _Month, previous: Holdings | None
) -> Track:
    market = opened.market
    if not len(market.codes):
        return replace(
            Track.empty(market.month), failure="no asset of its universe has a forecast."
        )
    try:
        decision = decide(strategy, market, planned.error, previous)
    except PortfolioError as error:
        return replace(Track.empty(market.month), failure=str(error))
    if decision is None:
        return replace(Track.empty(market.month), needs_chain=True)
    decision.reads.remarks |= opened.remarks
    return Track.of(market.month, decision, opened.statistics)


def _open(panel: Panel, span: Span, universe: UniverseConfig, month: int) -> _Month:
    """Indexing by positions copies, so the market keeps no link to the panel or to later months."""
    rows, first = panel.rows(range(month, month + 1)), panel.rows(span.months).start
    in_span = slice(rows.start - first, rows.stop - first)
    block, names = span.block.in_month(month), panel.assets[panel.asset[rows]]
    places = np.searchsorted(block.asset, names).clip(max=len(block.asset) - 1)
    has_forecast = block.asset[places] == names
    size = None if panel.size is None else panel.size[rows]
    with watch_ties() as ties:
        members = select_members(universe, size, span.history[in_span], has_forecast)
    codes, known = panel.asset[rows][members], max(month - panel.first_month, 0)
    market = Market(
        month=month,
        codes=codes,
        block=block.take(places[members]),
        size=None if size is None else size[members],
        trade_cost=span.trade_cost[in_span][members],
        returns=panel.returns[:known].take(codes, axis=1),
        risk_free=panel.risk_free[:known].copy(),
        settings=span.covariance,
    )
    remarks = tie_remark(TIED_SIZES, ties)
    if has_forecast.sum() < len(block.asset):
        remarks.add(UNLISTED)
    return _Month(market, (len(members), *size_ranks(size, members)), remarks)
