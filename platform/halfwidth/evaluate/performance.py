"""Statistics of one series of monthly excess returns. What is undefined is None."""

import math

import numpy as np

from halfwidth.core.arrays import Floats
from halfwidth.portfolio.rounding import NEGLIGIBLE_RETURN

MONTHS_A_YEAR = 12
ANNUALISE = math.sqrt(MONTHS_A_YEAR)
# Returns that come from rounded prices err far more than a float does.
_ROUNDING = 1e-4
_RUIN = -1 + 1e-12  # weights that sum to 1 may fall a last digit short


def is_rounding(residuals: Floats, returns: Floats) -> bool:
    """Whether what is left of these returns is too small to be divided by."""
    left, whole = (math.sqrt(np.mean(series**2)) for series in (residuals, returns))
    return left <= max(_ROUNDING * whole, NEGLIGIBLE_RETURN)


def varies(returns: Floats) -> bool:
    """Whether the returns differ by more than rounding, without which no ratio means anything."""
    return len(returns) > 1 and not is_rounding(returns - returns.mean(), returns)


def annual_mean(returns: Floats) -> float:
    return float(returns.mean()) * MONTHS_A_YEAR


def volatility(returns: Floats) -> float | None:
    """√12 × the standard deviation with divisor n − 1."""
    return float(returns.std(ddof=1)) * ANNUALISE if len(returns) > 1 else None


def sharpe(returns: Floats) -> float | None:
    """√12 × mean / standard deviation."""
    return float(returns.mean() / returns.std(ddof=1)) * ANNUALISE if varies(returns) else None


def sortino(returns: Floats) -> float | None:
    """√12 × mean / √mean(min(r, 0)²), both means over all months."""
    losses = np.minimum(returns, 0.0)
    if is_rounding(losses, returns):
        return None
    return float(returns.mean()) / math.sqrt(np.mean(losses**2)) * ANNUALISE


def wealth(returns: Floats) -> Floats:
    """Π(1 + r) at each month's end, from 1. Ruin is final: two ruinous months make no gain."""
    return np.cumprod(np.where(returns <= _RUIN, 0.0, 1.0 + returns), dtype=np.float64)


def drawdowns(returns: Floats) -> Floats:
    """1 − wealth / its running peak, the starting wealth being the first peak."""
    path = wealth(returns)
    return 1.0 - path / np.maximum.accumulate(np.maximum(path, 1.0))


def first_ruin(returns: Floats) -> int | None:
    """The position of the first month at or below −100%."""
    ruinous = np.flatnonzero(returns <= _RUIN)
    return int(ruinous[0]) if len(ruinous) else None
