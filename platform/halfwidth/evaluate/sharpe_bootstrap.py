"""Ledoit and Wolf's studentised block bootstrap, for a Sharpe ratio or a difference of two.

Both are smooth functions of the means of r and r², so each has a delta-method standard error. The
sample's comes from a kernel estimate; each resample's from its own, independent, blocks.
"""

import math
from dataclasses import dataclass

import numpy as np

from halfwidth.core.arrays import Floats
from halfwidth.evaluate.performance import ANNUALISE, varies

MIN_MONTHS = 24
_MIN_BLOCKS = 8
_BLOCKS_AT_ONCE = 50_000  # keeps the gathered blocks in cache, whatever the replicates
_ROUNDING = 1e-9
_LEAST_INFLUENCE = 1e-5  # float32 rounding leaves less, of a series scaled to a deviation of 1


@dataclass(frozen=True)
class SharpeInference:
    """An annualised estimate, its standard error, and the resamples' |t| in rising order."""

    estimate: float
    se: float
    statistics: Floats

    @property
    def p_value(self) -> float:
        """Two-sided, against zero: (1 + #{|t*| ≥ |t|}) / (1 + replicates)."""
        observed = abs(self.estimate) / self.se if self.se > 0 else 0.0
        return (1 + int(np.sum(self.statistics >= observed))) / (1 + len(self.statistics))

    def interval(self, confidence: float) -> tuple[float, float] | tuple[None, None]:
        """The values that the test would not reject; None if it would reject none."""
        rank = math.ceil(round(confidence * (len(self.statistics) + 1), 9))
        half_width = self.se * float(self.statistics[rank - 1])
        if not math.isfinite(half_width):
            return None, None
        return self.estimate - half_width, self.estimate + half_width


def block_length(months: int, chosen: int | None = None) -> int:
    """The cube root of the months unless chosen, and never so long that under 8 blocks remain."""
    return max(1, min(chosen or round(math.cbrt(months)), months // _MIN_BLOCKS))


def bootstrap_sharpe(
    returns: Floats,
    benchmark: Floats | None = None,
    *,
    generator: np.random.Generator,
    replicates: int,
    block_months: int | None = None,
) -> SharpeInference | None:
    """Inference on the Sharpe ratio, less the benchmark's if there is one.

    None where there are under 24 months or a series does not vary.
    """
    series = np.array([returns] if benchmark is None else [returns, benchmark])
    months = series.shape[1]
    if months < MIN_MONTHS or not all(varies(row) for row in series):
        return None
    series = series / series.std(axis=1, keepdims=True)
    moments = np.stack([series, series**2])
    estimate, influence = _linearise(moments[:, :, None, :])
    if np.abs(influence).max() < _LEAST_INFLUENCE:  # one series is a multiple of the other
        return SharpeInference(0.0, 0.0, np.zeros(replicates))
    se = math.sqrt(long_run_variance(influence[0]) / (months - 2 * len(series)))
    block = block_length(months, block_months)
    statistics = _resample(moments, float(estimate[0]), block, replicates, generator)
    scale = ANNUALISE * math.sqrt((months - 1) / months)  # to the tables' divisor, n − 1
    return SharpeInference(float(estimate[0]) * scale, se * scale, np.sort(statistics))


def _linearise(moments: Floats) -> tuple[Floats, Floats]:
    """f = μ / √(γ − μ²) and each period's ∇f'(its moments − (μ, γ)); first series less second.

    ``moments`` is (r or r², series, sample, period).
    """
    means = moments.mean(axis=-1, keepdims=True)
    mean, square = means
    variance = square - mean**2
    deviation = np.sqrt(np.where(variance > _ROUNDING * square, variance, np.nan))
    first, second = moments - means
    ratio = (mean / deviation)[..., 0]
    influence = first * (square / deviation**3) - second * (mean / (2 * deviation**3))
    if len(ratio) == 1:
        return ratio[0], influence[0]
    return ratio[0] - ratio[1], influence[0] - influence[1]


def _resample(
    moments: Floats, estimate: float, block: int, replicates: int, generator: np.random.Generator
) -> Floats:
    """|f* − f| / se* for circular block resamples, which take the same months of both series."""
    months = moments.shape[-1]
    blocks = round(months / block)
    block_means = moments[..., (np.arange(months)[:, None] + np.arange(block)) % months].mean(-1)
    step = max(1, _BLOCKS_AT_ONCE // blocks)
    statistics = []
    for done in range(0, replicates, step):
        starts = generator.integers(months, size=(min(step, replicates - done), blocks))
        values, influence = _linearise(np.take(block_means, starts, axis=-1))
        se = np.sqrt(np.einsum("ij,ij->i", influence, influence)) / blocks
        # A resample that is all cash has no Sharpe ratio: it counts against rejecting.
        extreme = np.full(len(se), np.inf)
        statistics.append(np.divide(np.abs(values - estimate), se, out=extreme, where=se > 0))
    return np.concatenate(statistics)


def long_run_variance(series: Floats) -> float:
    """Of a centred series: AR(1) prewhitening, then the quadratic spectral kernel.

    The bandwidth is Andrews's, 1.3221 (4ρ² n / (1 − ρ)⁴)^(1/5), ρ being what whitening left.
    """
    persistence = _autocorrelation(series)
    whitened = series[1:] - persistence * series[:-1]
    count, left = len(whitened), _autocorrelation(whitened)
    bandwidth = max(1.3221 * (4 * left**2 * count / (1 - left) ** 4) ** 0.2, 1e-3)
    angle = 6 * np.pi * np.arange(1, count) / (5 * bandwidth)
    kernel = 3 / angle**2 * (np.sin(angle) / angle - np.cos(angle))
    covariances = np.correlate(whitened, whitened, "full")[count - 1 :] / count
    return float(covariances[0] + 2 * kernel @ covariances[1:]) / (1 - persistence) ** 2


def _autocorrelation(series: Floats) -> float:
    """Kept from ±1, where undoing the whitening would divide by zero."""
    return float(np.clip(series[1:] @ series[:-1] / (series @ series), -0.97, 0.97))
