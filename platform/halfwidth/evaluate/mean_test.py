"""Whether a monthly series has a mean of zero: Newey-West's t, judged as a short sample needs."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from halfwidth.core.arrays import Floats, Ints
from halfwidth.evaluate.regression import fit_intercept

LEAST_MONTHS = 24
_MOST_PERSISTENT = 0.9


@dataclass(frozen=True)
class MeanTest:
    """``lower`` and ``upper`` are the 95% interval that agrees with the two-sided ``p_value``."""

    months: int
    mean: float | None = None
    se: float | None = None
    t_stat: float | None = None
    p_value: float | None = None
    lower: float | None = None
    upper: float | None = None


def mean_test(values: Floats, months: Ints) -> MeanTest:
    """For rising months. NaN is a gap. A short or constant series has a mean and no test."""
    known = ~np.isnan(values)
    values, months = values[known], months[known]
    if not len(values):
        return MeanTest(0)
    mean = float(values.mean())
    if len(values) < LEAST_MONTHS:
        return MeanTest(len(values), mean)
    nothing = np.empty((len(values), 0))
    usual = fit_intercept(values, nothing, months)
    if usual.t_stat is None:
        return MeanTest(len(values), mean)
    # A refit's errors last until the next refit, which the usual few lags do not see.
    long = fit_intercept(values, nothing, months, round(1.3 * math.sqrt(len(values))))
    rho, p_value, half_width = _persistence(values - mean, months), 0.0, 0.0
    for fit in (usual, long):
        share, degrees = _reference(len(values), fit.lags, rho)
        se = fit.se / math.sqrt(share)
        p_value = max(p_value, float(2 * stdtr(degrees, -abs(mean) / se)))
        half_width = max(half_width, float(stdtrit(degrees, 0.975)) * se)
    return MeanTest(
        len(values), mean, usual.se, usual.t_stat, p_value, mean - half_width, mean + half_width
    )


def _persistence(residuals: Floats, months: Ints) -> float:
    """The first autocorrelation, with Kendall's correction of its bias, and never negative."""
    products = (residuals[1:] * residuals[:-1])[np.diff(months) == 1]
    if not len(products):
        return 0.0
    rho = products.mean() / np.mean(residuals**2)
    return float(np.clip(rho + (1 + 3 * rho) / len(residuals), 0, _MOST_PERSISTENT))


def _reference(months: int, lags: int, rho: float) -> tuple[float, float]:
    """The share of the mean's variance that Newey-West expects to find, and its degrees of freedom.

    Both are for an AR(1) series. The estimate misses what its weights cut off, and what taking out
    the sample's mean removes. The degrees are Satterthwaite's.
    """
    distance = np.abs(np.arange(1 - months, months))
    correlation, pairs = rho**distance, 1 - distance / months
    near = distance <= lags
    weights = 1 - distance[near] / (lags + 1)
    found = np.sum(weights * (correlation * pairs)[near])
    share = found / np.sum(correlation * pairs) - np.sum(weights * pairs[near]) / months
    degrees = (months - 1) * found**2 / np.sum(np.convolve(correlation, weights) ** 2)
    return float(share), float(degrees)
