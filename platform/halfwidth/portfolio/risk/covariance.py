"""An estimate of the covariance of returns, in the form that makes solving with it cheapest."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dpotrs

from halfwidth.core.arrays import Floats, Ints
from halfwidth.portfolio.errors import PortfolioError

# A variance that is this small a share of the whole is rounding error.
NEGLIGIBLE = 1e-11
_POWER_STEPS = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Covariance(ABC):
    factors: float = np.nan  # POET's K
    threshold: float = np.nan  # POET's C
    remarks: frozenset[str] = frozenset()
    # Close to it, with no correlation but the factors'. Its optimum is a cheap first guess.
    sketch: "FactorCovariance | None" = None

    @property
    @abstractmethod
    def matrix(self) -> Floats: ...

    @property
    @abstractmethod
    def variances(self) -> Floats: ...

    @property
    @abstractmethod
    def floor(self) -> Floats:
        """A part of each variance that no hedge removes: Σ − diag(floor) is a covariance too."""

    @abstractmethod
    def times(self, weights: Floats) -> Floats: ...

    @abstractmethod
    def solve_among(self, assets: Ints, extra: Floats, sides: Floats) -> Floats:
        """(These assets' Σ + diag(extra))⁻¹ times the columns of ``sides``."""

    def solve(self, sides: Floats) -> Floats:
        """Σ⁻¹ times the columns of ``sides``."""
        return self.solve_among(np.arange(len(sides)), np.zeros(len(sides)), sides)

    def deviation(self, weights: Floats) -> float:
        """√(w'Σw)."""
        return float(np.sqrt(max(float(weights @ self.times(weights)), 0.0)))


@dataclass(frozen=True, eq=False)
class FactorCovariance(Covariance):
    """Σ = LL' + diag(specific). Solving with it takes time in proportion to the assets."""

    loadings: Floats  # assets × uncorrelated factors of variance 1
    specific: Floats

    @cached_property
    def matrix(self) -> Floats:
        return self.loadings @ self.loadings.T + np.diag(self.specific)

    @cached_property
    def variances(self) -> Floats:
        return np.asarray(np.einsum("ak,ak->a", self.loadings, self.loadings) + self.specific)

    @property
    def floor(self) -> Floats:
        return self.specific

    def times(self, weights: Floats) -> Floats:
        return self.loadings @ (weights @ self.loadings) + self.specific * weights

    def solve_among(self, assets: Ints, extra: Floats, sides: Floats) -> Floats:
        """By Woodbury's identity."""
        loadings, own = self.loadings[assets], (self.specific[assets] + extra)[:, None]
        scaled = loadings / own
        core = np.eye(loadings.shape[1]) + loadings.T @ scaled
        return np.asarray(sides / own - scaled @ dposv(core, scaled.T @ sides)[1])


@dataclass(frozen=True, eq=False)
class DenseCovariance(Covariance):
    values: Floats
    known_floor: Floats | None = None  # where the estimator vouches for one

    @property
    def matrix(self) -> Floats:
        return self.values

    @cached_property
    def variances(self) -> Floats:
        return self.values.diagonal().copy()

    @cached_property
    def floor(self) -> Floats:
        """Else half of the correlations' least eigenvalue, which inverse iteration finds."""
        if self.known_floor is not None:
            return self.known_floor
        deviations = np.sqrt(self.variances)
        vector = np.cos(np.arange(len(deviations)) ** 2.0)  # with no pattern that a market has
        for _ in range(_POWER_STEPS):
            vector = deviations * self.solve(deviations * vector / np.linalg.norm(vector))
        return np.asarray(self.variances / np.linalg.norm(vector) / 2)

    @cached_property
    def _cholesky(self) -> Floats:
        factor, failed = dpotrf(self.values.T, lower=True, clean=False)
        if failed or np.any(np.diag(factor) ** 2 < NEGLIGIBLE * self.variances):
            raise self._singular()
        return np.asarray(factor)

    def times(self, weights: Floats) -> Floats:
        return self.values @ weights

    def solve(self, sides: Floats) -> Floats:
        return np.asarray(dpotrs(self._cholesky, sides, lower=True)[0])

    def solve_among(self, assets: Ints, extra: Floats, sides: Floats) -> Floats:
        if len(assets) == len(self.values) and not extra.any():
            return self.solve(sides)
        block = self.values.take(assets, axis=0).take(assets, axis=1)
        block.flat[:: len(assets) + 1] += extra
        _, solved, failed = dposv(block.T, sides, lower=True, overwrite_a=True)
        if failed:
            raise self._singular()
        return np.asarray(solved)

    def _singular(self) -> PortfolioError:
        return PortfolioError(
            f"the covariance of {len(self.values)} assets is singular: there are too many "
            "for its window, or one is a mix of others. Set covariance.kind to poet or "
            "ledoit_wolf, or choose a smaller universe."
        )
