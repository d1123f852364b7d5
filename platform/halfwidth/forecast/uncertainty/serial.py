"""Serial correlation: the Bartlett weights that both errors put on pairs of months."""

from dataclasses import dataclass
from math import ceil
from typing import Self

import numpy as np
from scipy.special import ndtri, stdtrit

from halfwidth.core.arrays import Arrays, Floats, Ints

_HIGHEST_AUTOCORRELATION = 0.9  # at 1 the long-run variance is infinite


@dataclass(frozen=True)
class Bartlett:
    """Months j apart get the weight ``widening``² · (1 − j/(``lags`` + 1)), or none."""

    lags: int
    widening: float = 1.0

    @classmethod
    def automatic(cls, autocorrelation: float, months: Ints) -> Self:
        """For the mean of an AR(1) series that is observed in ``months``.

        The lags follow Andrews' (1991) rule. With them alone the variance comes out too low, and
        is itself uncertain. The widening undoes that bias, and turns the normal's 95% critical
        value into Student's, with Satterthwaite's degrees of freedom.
        """
        rho, count = float(np.clip(autocorrelation, 0, _HIGHEST_AUTOCORRELATION)), len(months)
        bandwidth = 1.1447 * (count * (2 * rho / (1 - rho**2)) ** 2) ** (1 / 3)
        lags = int(np.clip(ceil(bandwidth) - 1, 0, count - 1))
        distance = _distances(months)
        correlation, centring = rho**distance, np.eye(count) - 1 / count
        form = centring @ _weights(distance, lags) @ centring @ correlation
        expected = np.trace(form)
        freedom = expected**2 / np.sum(form * form.T)
        critical = stdtrit(freedom, 0.975) / ndtri(0.975)
        return cls(lags, float(np.sqrt(correlation.sum() / expected) * critical))

    def fold_into(self, loadings: Floats) -> Floats:
        """L·C, where CC' are the weights, so that ‖w'L‖ stays every portfolio's error."""
        if self.lags:
            distance = _distances(np.arange(loadings.shape[1]))
            loadings = loadings @ np.linalg.cholesky(_weights(distance, self.lags))
        return self.widening * loadings

    def draw(self, months: int, random: np.random.Generator) -> Floats:
        """Normal multipliers whose covariance is the weights: moving sums of independent ones."""
        span = self.lags + 1
        sums = np.convolve(random.standard_normal(months + self.lags), np.ones(span), "valid")
        return np.asarray(sums * (self.widening / np.sqrt(span)))

    def to_arrays(self) -> Arrays:
        return {"bartlett_lags": np.array(self.lags), "widening": np.array(self.widening)}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        return cls(int(arrays["bartlett_lags"]), float(arrays["widening"]))


def autocorrelation(products: Floats) -> float:
    """At one lag, pooled over some series, from their months × months inner products."""
    centred = products - products.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    variance = np.trace(centred)
    return float(np.trace(centred, 1) / variance) if variance > 0 else 0.0


def _distances(months: Ints) -> Ints:
    return np.asarray(np.abs(np.subtract.outer(months, months)))


def _weights(distance: Ints, lags: int) -> Floats:
    return np.maximum(1 - distance / (lags + 1), 0)
