"""Characteristics that come from past returns alone, under JKP's names where JKP have one."""

import numpy as np

from halfwidth.core.arrays import Bools, Floats, Ints

HISTORY = 60
# ret_A_B compounds the returns from B months back up to, but without, A months back.
_MOMENTUM = ((3, 1), (6, 1), (9, 1), (12, 1), (12, 7), (60, 12))
DERIVED = (
    "ret_1_0",
    *(f"ret_{far}_{near}" for far, near in _MOMENTUM),
    "seas_1_1an",
    "seas_2_5an",
    "rvol_12m",
    "beta_60m",
    "ivol_capm_60m",
    "rskew_36m",
    "age",
)
_LEAST_FOR_BETA = 36
_LEAST_FOR_SKEWNESS = 24
_FLAT = 1e-20  # a sum of squares below this is rounding error


def market_returns(returns: Floats, factor: Floats) -> Floats:
    """The market factor, and the assets' mean in the months that it does not cover."""
    market = factor.copy()
    for month in np.flatnonzero(np.isnan(factor)):
        # Only that month's values enter the sum, so assets that list later cannot move its bits.
        known = returns[month][~np.isnan(returns[month])]
        market[month] = known.mean() if len(known) else np.nan
    return market


def derive(returns: Floats, market: Floats, known_months: int, assets: Ints, age: Ints) -> Floats:
    """``DERIVED`` × assets, from the first ``known_months`` rows of ``returns``.

    Windows run by the calendar. A gap leaves momentum, seasonality and volatility missing; beta,
    residual volatility and skewness use the months that are there, if there are enough.
    """
    window = slice(max(known_months - HISTORY, 0), known_months)
    depth = window.stop - window.start
    past = np.full((HISTORY, len(assets)), np.nan)  # row k is k months back
    past[:depth] = returns[window].take(assets, axis=1)[::-1]
    past_market = np.full((HISTORY, 1), np.nan)
    past_market[:depth, 0] = market[window][::-1]

    growth = np.maximum(1 + past, 0)  # a total loss, less the risk-free rate, is below -1
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.stack(
            [
                past[0],
                *(growth[near:far].prod(axis=0) - 1 for far, near in _MOMENTUM),
                past[11],
                past[23::12].mean(axis=0),
                past[:12].std(axis=0, ddof=1),
                *_market_model(past, past_market),
                _skewness(past[:36]),
                age,
            ]
        )


def _centred(values: Floats, known: Bools) -> Floats:
    filled = np.where(known, values, 0)
    centred: Floats = (filled - filled.sum(axis=0) / known.sum(axis=0)) * known
    return centred


def _market_model(past: Floats, market: Floats) -> tuple[Floats, Floats]:
    """The slope and the residuals' standard deviation in y = a + b·market + e."""
    known = ~np.isnan(past)
    count = known.sum(axis=0)
    y, x = _centred(past, known), _centred(market, known)
    variation = (x * x).sum(axis=0)
    enough = (count >= _LEAST_FOR_BETA) & (variation > _FLAT)
    beta = np.where(enough, (x * y).sum(axis=0) / variation, np.nan)
    return beta, np.sqrt(np.square(y - beta * x).sum(axis=0) / (count - 2))


def _skewness(past: Floats) -> Floats:
    """m3 / m2^1.5, from central moments with divisor n."""
    known = ~np.isnan(past)
    count = known.sum(axis=0)
    centred = _centred(past, known)
    squares = centred * centred
    variation = squares.sum(axis=0)
    skewness = np.sqrt(count) * (squares * centred).sum(axis=0) / variation**1.5
    return np.where((count >= _LEAST_FOR_SKEWNESS) & (variation > _FLAT), skewness, np.nan)
