"""How the mean squared standardised difference varies by chance when the errors are right.

If the standardised differences are normal with the correlation matrix R, their mean square is
Σ λ_k·χ²_k(1), where λ are R's eigenvalues over its size.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from halfwidth.core.arrays import Floats, Floats32

_TILE_ROWS = 4096


@dataclass(frozen=True)
class Null:
    weights: Floats  # λ, which sum to 1

    @classmethod
    def of(cls, first: Floats32, second: Floats32) -> Self:
        """From two independent fits' loadings or draws, L₁ and L₂: R is L₁L₁' + L₂L₂', scaled."""
        used = [part[:, part.any(axis=0)] for part in (first, second)]
        gram = np.zeros(2 * [sum(part.shape[1] for part in used)])
        for start in range(0, len(first), _TILE_ROWS):
            tile = np.hstack([part[start : start + _TILE_ROWS] for part in used], dtype=np.float64)
            norms = np.linalg.norm(tile, axis=1, keepdims=True)
            tile /= np.where(norms > 0, norms, 1)
            gram += tile.T @ tile
        if not gram.any():  # nothing tells the rows apart, so they count as one
            return cls(np.ones(1))
        values = np.linalg.eigvalsh(gram).clip(0)
        return cls(values / values.sum())

    @property
    def degrees_of_freedom(self) -> float:
        """Satterthwaite's: how many independent differences would tell as much."""
        return float(1 / (self.weights @ self.weights))

    def quantile(self, probability: float) -> float:
        """By the saddlepoint approximation, for a tail of at most 10%.

        A scaled χ² would be far out in the lower tail where one λ, the market's, dwarfs the rest.
        """
        pole = 0.5 / self.weights.max()
        ends = (-1e12, -1e-3) if probability < 0.5 else (1e-3, pole * (1 - 1e-9))
        point = brentq(lambda t: self._deviate(t) - ndtri(probability), *ends, maxiter=500)
        return float(np.sum(self.weights / (1 - 2 * point * self.weights)))

    def _deviate(self, point: float) -> float:
        """Barndorff-Nielsen's r*, for the value K'(point) of the cumulant function K."""
        terms = self.weights / (1 - 2 * point * self.weights)
        cumulant = -0.5 * np.log1p(-2 * point * self.weights).sum()
        root = np.sign(point) * np.sqrt(2 * (point * terms.sum() - cumulant))
        return float(root + np.log(point * np.sqrt(2 * terms @ terms) / root) / root)
