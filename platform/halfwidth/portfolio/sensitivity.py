"""How one asset's weight answers to its own error and forecast, all else held fixed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from halfwidth.config.forecast import ErrorMethod
from halfwidth.core.arrays import Arrays, Floats
from halfwidth.forecast.block import ForecastBlock
from halfwidth.portfolio.ledger import CASH
from halfwidth.portfolio.market import Market
from halfwidth.portfolio.view import MarketView

_POINTS = 25
_VOLATILITY = 0.2
COLUMNS = ("asset", "rule", "varied", "se", "forecast", "mv_weight", "weight")

Rule = Callable[[MarketView], Floats]


def trace_sensitivity(
    market: Market, error: ErrorMethod | None, confidence: float, rules: dict[str, Rule]
) -> Arrays:
    """``COLUMNS`` for the asset in which UA-MV at this confidence takes the most risk.

    The rules give unscaled weights. Mean-variance's scale stays as it was at the true forecasts.
    """
    market, z, se = market.narrowed, market.narrowed.block.forecast, market.narrowed.se(error)
    actual = _view(market, z, se)
    scale = 1 / actual.risk_aversion_for(_VOLATILITY, z)
    averse = actual.optimise(z, half_width=actual.half_width(confidence))
    weights = averse if averse.any() else actual.optimise(z)
    asset = int(np.argmax(np.abs(weights) * np.sqrt(actual.covariance.diagonal())))

    # Its error reaches past the point where UA-MV drops it, and its forecast past both sides.
    excluded = _hedged_mean(actual, asset, confidence)
    margin = max(abs(z[asset] - excluded), actual.half_width(confidence)[asset])
    per_se = _view(market, z, np.ones(len(z))).half_width(confidence)[asset] or 1.0
    errors = np.linspace(0, max(1.5 * margin / per_se, 2 * se[asset]), _POINTS)
    forecasts = excluded + np.linspace(-2 * margin, 2 * margin, _POINTS)
    points = [("se", value, z[asset]) for value in errors]
    points += [("forecast", se[asset], value) for value in forecasts]

    rows, is_asset = [], np.arange(len(z)) == asset
    for varied, own_se, own_z in points:
        view = _view(market, np.where(is_asset, own_z, z), np.where(is_asset, own_se, se))
        point = varied, own_se, own_z, scale * view.optimise(view.forecast)[asset]
        for name, rule in rules.items():
            rows.append((view.assets[asset], name, *point, scale * rule(view)[asset]))
    return {name: np.array([row[at] for row in rows]) for at, name in enumerate(COLUMNS)}


def _hedged_mean(view: MarketView, asset: int, confidence: float) -> float:
    """The forecast at which UA-MV has no use for the asset, given the others."""
    widths = view.half_width(confidence)
    widths[asset] = 1e3 * (np.abs(view.forecast).max() + widths.max())
    return float(view.covariance[asset] @ view.optimise(view.forecast, half_width=widths))


def _view(market: Market, forecast: Floats, se: Floats) -> MarketView:
    """It shares the market's covariance of returns."""
    old = market.block
    block = ForecastBlock(old.month, old.asset, forecast, se_given=se, loadings=old.loadings)
    return MarketView(replace(market, block=block, forecast_covariances={}), None, CASH)
