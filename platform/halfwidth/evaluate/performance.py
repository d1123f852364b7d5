"""Statistics of one series of monthly excess returns. What is undefined is None."""

import math

import numpy as np

from halfwidth.arrays import Floats

MONTHS_A_YEAR = 12
ANNUALISE = math.sqrt(MONTHS_A_YEAR)


def varies(returns: Floats) -> bool:
    """Whether the returns differ by more than rounding, without which no ratio means anything."""
    return len(returns) > 1 and bool(np.ptp(returns) > 1e-12 * np.abs(returns).max())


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
    downside = math.sqrt(np.mean(np.minimum(returns, 0.0) ** 2))
    return float(returns.mean()) / downside * ANNUALISE if downside > 0 else None


def wealth(returns: Floats) -> Floats:
    """Π(1 + r) at each month's end, from 1. Ruin is final: two ruinous months make no gain."""
    return np.cumprod(np.maximum(1.0 + returns, 0.0), dtype=np.float64)


def drawdowns(returns: Floats) -> Floats:
    """1 − wealth / its running peak, the starting wealth being the first peak."""
    path = wealth(returns)
    return 1.0 - path / np.maximum.accumulate(np.maximum(path, 1.0))


def first_ruin(returns: Floats) -> int | None:
    """The position of the first month at or below −100%."""
    ruinous = np.flatnonzero(returns <= -1.0)
    return int(ruinous[0]) if len(ruinous) else None
