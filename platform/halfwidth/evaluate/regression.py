"""A regression's intercept with its Newey-West standard error."""

import math
from dataclasses import dataclass

import numpy as np

from halfwidth.core.arrays import Floats, Ints
from halfwidth.evaluate.performance import is_rounding, varies


@dataclass(frozen=True)
class Intercept:
    value: float
    t_stat: float | None
    r_squared: float | None
    lags: int
    se: float

    @property
    def p_value(self) -> float | None:
        """Two-sided, from the normal distribution."""
        return None if self.t_stat is None else math.erfc(abs(self.t_stat) / math.sqrt(2))


def newey_west_lags(months: int) -> int:
    """⌊4 (n/100)^(2/9)⌋."""
    return math.floor(4 * math.pow(months / 100, 2 / 9))


def with_constant(regressors: Floats) -> Floats:
    return np.column_stack([np.ones(len(regressors)), regressors])


def fit_intercept(
    target: Floats, regressors: Floats, months: Ints, lags: int | None = None
) -> Intercept:
    """Least squares, with Var(α) = Σ_t Σ_s max(1 − |t − s| / (L + 1), 0) u_t u_s.

    u_t is month t's residual times its weight in α. Lags count calendar months, so a gap in
    ``months`` does not make neighbours of its two sides. There is no small-sample correction.
    """
    design = with_constant(regressors)
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ target
    residuals = target - design @ coefficients
    lags = newey_west_lags(len(target)) if lags is None else lags
    scores = np.zeros(months.max() - months.min() + 1)
    scores[months - months.min()] = inverse[0] * residuals
    # Bartlett weights are the overlaps of moving sums.
    variance = np.sum(np.convolve(scores, np.ones(lags + 1)) ** 2) / (lags + 1)
    exact = is_rounding(residuals, target)
    total = np.sum((target - target.mean()) ** 2)
    return Intercept(
        value=float(coefficients[0]),
        t_stat=None if exact else float(coefficients[0] / np.sqrt(variance)),
        r_squared=float(1 - residuals @ residuals / total) if varies(target) else None,
        lags=lags,
        se=float(np.sqrt(variance)),
    )
