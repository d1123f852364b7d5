"""An estimate of the covariance of returns, with the factor that its users share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from halfwidth.core.arrays import Floats
from halfwidth.portfolio.errors import PortfolioError

# A variance that is this small a share of the whole is rounding error.
NEGLIGIBLE = 1e-11


@dataclass(frozen=True)
class Covariance:
    matrix: Floats
    factors: float = np.nan  # POET's K
    threshold: float = np.nan  # POET's C
    remarks: frozenset[str] = frozenset()

    @cached_property
    def cholesky(self) -> Floats:
        factor, failed = dpotrf(self.matrix, lower=True)
        if failed or np.any(np.diag(factor) ** 2 < NEGLIGIBLE * np.diag(self.matrix)):
            raise PortfolioError(
                f"the covariance of {len(self.matrix)} assets is singular: there are too many "
                "for its window, or one is a mix of others. Set covariance.kind to poet or "
                "ledoit_wolf, or choose a smaller universe."
            )
        return np.asarray(factor)

    def solve(self, vectors: Floats) -> Floats:
        """Σ⁻¹ times these."""
        return np.asarray(dpotrs(self.cholesky, vectors, lower=True)[0])
