"""The built-in estimators of covariance. They have scikit-learn's API, as a user's does."""

from dataclasses import replace
from itertools import count
from typing import Self

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.lapack import dpotrf

from halfwidth.core.arrays import Floats
from halfwidth.portfolio.risk.covariance import NEGLIGIBLE, DenseCovariance, FactorCovariance

_MOST_FACTORS = 8
_FIRST_THRESHOLD, _THRESHOLD_STEP = 0.5, 0.25
_LEAST_EIGENVALUE = 0.05
_LEAST_SPECIFIC = 1e-4  # of a variance; an asset with less is a factor itself


class SampleCovariance:
    def fit(self, returns: Floats) -> Self:
        centred = returns - returns.mean(axis=0)
        self.covariance_ = centred.T @ centred / (len(returns) - 1)
        return self


class LedoitWolf:
    def fit(self, returns: Floats) -> Self:
        from sklearn.covariance import ledoit_wolf

        self.covariance_ = ledoit_wolf(returns - returns.mean(axis=0), assume_centered=True)[0]
        return self


class Poet:
    """Principal components, plus a residual covariance whose correlations are soft-thresholded."""

    def fit(self, returns: Floats) -> Self:
        if returns.shape[1] == 1:
            self.estimate_ = DenseCovariance(SampleCovariance().fit(returns).covariance_)
        else:
            self.estimate_ = _poet(returns - returns.mean(axis=0))
        self.covariance_ = self.estimate_.matrix
        return self


def _poet(centred: Floats) -> DenseCovariance:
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
    sparse /= months - 1
    specific = lengths**2 / (months - 1)
    estimate = DenseCovariance(sparse, factors=components.shape[1], threshold=threshold)
    if (specific < _LEAST_SPECIFIC * estimate.variances).any():
        return estimate
    sketch = FactorCovariance(loadings / np.sqrt(months - 1), specific)
    return replace(estimate, sketch=sketch, known_floor=_LEAST_EIGENVALUE * specific)


def _principal_components(centred: Floats) -> Floats:
    """Orthonormal, months × K, with K by Bai and Ng's first information criterion."""
    months, assets = centred.shape
    gram = centred @ centred.T if months <= assets else centred.T @ centred
    most = min(_MOST_FACTORS, len(gram) - 1)
    values, vectors = eigh(gram, subset_by_index=(len(gram) - most, len(gram) - 1))
    values, vectors = values[::-1], vectors[:, ::-1]
    unexplained = 1 - np.cumsum(values) / np.trace(gram)
    unexplained = unexplained[unexplained > NEGLIGIBLE]
    effective = months * assets / (months + assets)
    penalty = np.arange(1, len(unexplained) + 1) * np.log(effective) / effective
    factors = 1 + int(np.argmin(np.log(unexplained) + penalty)) if len(unexplained) else 1
    if months <= assets:
        return np.ascontiguousarray(vectors[:, :factors])
    return np.asarray(centred @ vectors[:, :factors] / np.sqrt(values[:factors]))
