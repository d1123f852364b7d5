"""How one asset's weight answers to its own error and forecast, all else held fixed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from halfwidth.core.arrays import Arrays, Floats
from halfwidth.forecast.block import ForecastBlock
from halfwidth.portfolio.answers import checked_weights
from halfwidth.portfolio.asset_view import Reads
from halfwidth.portfolio.configured import ConfiguredStrategy
from halfwidth.portfolio.market import Market
from halfwidth.portfolio.scale import TargetScaling
from halfwidth.portfolio.view import MarketView

_POINTS = 25
_VOLATILITY = 0.2
_CONFIDENCE = 0.5
COLUMNS = ("asset", "rule", "varied", "se", "forecast", "mv_weight", "weight")


def trace_sensitivity(
    strategy: ConfiguredStrategy, market: Market, multiplier: float, reads: Reads
) -> Arrays:
    """``COLUMNS`` for the asset in which the uncertainty-averse optimum takes the most risk.

    Mean-variance's scale stays as it was at the true forecasts, with the month's ``multiplier``.
    """
    confidence = strategy.parameters.get("confidence")
    if not (isinstance(confidence, float) and 0 < confidence < 1):
        confidence = _CONFIDENCE
    market = market.narrowed
    z, se = market.block.forecast, market.se(strategy.error)
    view_of = partial(_view, market, TargetScaling(multiplier=multiplier))
    actual = view_of(z, se)
    scale = 1 / actual.risk_aversion_for(_VOLATILITY, z)
    averse = actual.optimise(z, half_width=actual.half_width(confidence))
    weights = averse if averse.any() else actual.optimise(z)
    asset = int(np.argmax(np.abs(weights) * np.sqrt(actual.covariance.diagonal())))

    # Its error reaches past the point where it is dropped, and its forecast past both sides.
    excluded = _hedged_mean(actual, asset, confidence)
    margin = max(abs(z[asset] - excluded), actual.half_width(confidence)[asset])
    per_se = view_of(z, np.ones(len(z))).half_width(confidence)[asset] or 1.0
    errors = np.linspace(0, max(1.5 * margin / per_se, 2 * se[asset]), _POINTS)
    forecasts = excluded + np.linspace(-2 * margin, 2 * margin, _POINTS)
    points = [("se", value, z[asset]) for value in errors]
    points += [("forecast", se[asset], value) for value in forecasts]

    rules: dict[str, Callable[[MarketView], Floats]]
    rules = dict(strategy.build().sensitivity_curves(view_of(z, se, reads)))
    rules = rules or {strategy.name: lambda view: strategy.build().weights(view)}
    rows, is_asset = [], np.arange(len(z)) == asset
    for varied, own_se, own_z in points:
        view = view_of(np.where(is_asset, own_z, z), np.where(is_asset, own_se, se), reads)
        point = varied, own_se, own_z, scale * view.optimise(view.forecast)[asset]
        for name, rule in rules.items():
            weight = checked_weights(rule(view), view.assets)[asset]
            rows.append((view.assets[asset], str(name), *point, weight))
    return {name: np.array([row[at] for row in rows]) for at, name in enumerate(COLUMNS)}


def _hedged_mean(view: MarketView, asset: int, confidence: float) -> float:
    """The forecast at which that optimum has no use for the asset, given the others."""
    widths = view.half_width(confidence)
    widths[asset] = 1e3 * (np.abs(view.forecast).max() + widths.max())
    return float(view.covariance[asset] @ view.optimise(view.forecast, half_width=widths))


def _view(
    market: Market, scaling: TargetScaling, forecast: Floats, se: Floats, reads: Reads | None = None
) -> MarketView:
    """It shares the market's covariance of returns."""
    old = market.block
    block = ForecastBlock(old.month, old.asset, forecast, se_given=se, loadings=old.loadings)
    varied = replace(market, block=block, forecast_covariances={})
    return MarketView(varied, None, _reads=reads or Reads(), _scaling=scaling)
