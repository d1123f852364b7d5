"""Estimators of the covariance of returns."""

from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Literal

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.lapack import dpotrf, dpotrs

from halfwidth.core.arrays import Floats
from halfwidth.portfolio.errors import PortfolioError

CovarianceKind = Literal["poet", "ledoit_wolf", "sample"]

_MOST_FACTORS = 8
_FIRST_THRESHOLD, _THRESHOLD_STEP = 0.5, 0.25
_LEAST_EIGENVALUE = 0.05
# A variance that is this small a share of the whole is rounding error.
_NEGLIGIBLE = 1e-11


@dataclass(frozen=True)
class Covariance:
    matrix: Floats
    factors: float = np.nan  # POET's K
    threshold: float = np.nan  # POET's C

    @cached_property
    def cholesky(self) -> Floats:
        factor, failed = dpotrf(self.matrix, lower=True)
        if failed or np.any(np.diag(factor) ** 2 < _NEGLIGIBLE * np.diag(self.matrix)):
            raise PortfolioError(
                f"the covariance of {len(self.matrix)} assets is singular: there are too many "
                "for its window, or one is a mix of others. Set covariance.kind to poet or "
                "ledoit_wolf, or choose a smaller universe."
            )
        return np.asarray(factor)

    def solve(self, vectors: Floats) -> Floats:
        """Σ⁻¹ times these."""
        return np.asarray(dpotrs(self.cholesky, vectors, lower=True)[0])


def estimate_covariance(returns: Floats, kind: CovarianceKind) -> Covariance:
    """``returns`` is months × assets, with no gaps."""
    centred = returns - returns.mean(axis=0)
    if kind == "ledoit_wolf":
        from sklearn.covariance import ledoit_wolf

        return Covariance(ledoit_wolf(centred, assume_centered=True)[0])
    if kind == "sample" or returns.shape[1] == 1:
        return Covariance(centred.T @ centred / (len(returns) - 1))
    return _poet(centred)


def _poet(centred: Floats) -> Covariance:
    """Principal components, plus a residual covariance whose correlations are soft-thresholded."""
    months, assets = centred.shape
    components = _principal_components(centred)
    loadings = centred.T @ components
    residuals = centred - components @ loadings.T
    lengths = np.linalg.norm(residuals, axis=0)
    standardised = residuals / np.where(lengths > 0, lengths, 1.0)
    correlation = standardised.T @ standardised

    rate = 1 / np.sqrt(assets) + np.sqrt(np.log(assets) / months)
    for threshold in count(_FIRST_THRESHOLD, _THRESHOLD_STEP):
        sparse = correlation - np.clip(correlation, -threshold * rate, threshold * rate)
        # A Cholesky factor of R − λI exists just when R's least eigenvalue exceeds λ.
        np.fill_diagonal(sparse, 1 - _LEAST_EIGENVALUE)
        if not dpotrf(sparse.T, lower=True, clean=False)[1]:
            break
    np.fill_diagonal(sparse, 1.0)
    sparse *= np.outer(lengths, lengths)
    sparse += loadings @ loadings.T
    return Covariance(sparse / (months - 1), components.shape[1], threshold)


def _principal_components(centred: Floats) -> Floats:
    """Orthonormal, months × K, with K by Bai and Ng's first information criterion."""
    months, assets = centred.shape
    gram = centred @ centred.T if months <= assets else centred.T @ centred
    most = min(_MOST_FACTORS, len(gram) - 1)
    values, vectors = eigh(gram, subset_by_index=(len(gram) - most, len(gram) - 1))
    values, vectors = values[::-1], vectors[:, ::-1]
    unexplained = 1 - np.cumsum(values) / np.trace(gram)
    unexplained = unexplained[unexplained > _NEGLIGIBLE]
    effective = months * assets / (months + assets)
    penalty = np.arange(1, len(unexplained) + 1) * np.log(effective) / effective
    factors = 1 + int(np.argmin(np.log(unexplained) + penalty)) if len(unexplained) else 1
    if months <= assets:
        return np.ascontiguousarray(vectors[:, :factors])
    return np.asarray(centred @ vectors[:, :factors] / np.sqrt(values[:factors]))
