"""Bailey and López de Prado's deflated Sharpe ratio. Sharpe ratios here are monthly."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from halfwidth.core.arrays import Floats


def expected_maximum(trials: int) -> float:
    """Of N standard normals: (1 − γ) Φ⁻¹(1 − 1/N) + γ Φ⁻¹(1 − 1/(Ne)), γ being Euler's."""
    if trials < 2:
        return 0.0
    quantile, gamma = NormalDist().inv_cdf, float(np.euler_gamma)
    return -(1 - gamma) * quantile(1 / trials) - gamma * quantile(1 / (trials * math.e))


def luck_hurdle(ratios: Sequence[float], trials: int, months: int) -> float:
    """The best Sharpe ratio to expect of ``trials`` without skill, spread as ``ratios`` are.

    The ratios at hand say little about trials whose ratios are not, so with any of those the
    variance is at least that of pure noise, 1 / (months − 1).
    """
    variance = float(np.var(ratios, ddof=1)) if len(ratios) > 1 else 0.0
    if trials > len(ratios):
        variance = max(variance, 1 / (months - 1))
    return math.sqrt(variance) * expected_maximum(trials)


def deflated_sharpe(returns: Floats, hurdle: float) -> float | None:
    """Φ((SR − hurdle) √(n − 1) / √(1 − skewness · SR + (kurtosis − 1) / 4 · SR²))."""
    ratio = float(returns.mean() / returns.std(ddof=1))
    standard = (returns - returns.mean()) / returns.std()
    variance = 1 - np.mean(standard**3) * ratio + (np.mean(standard**4) - 1) / 4 * ratio**2
    if variance <= 0:
        return None
    return NormalDist().cdf((ratio - hurdle) * math.sqrt((len(returns) - 1) / variance))
