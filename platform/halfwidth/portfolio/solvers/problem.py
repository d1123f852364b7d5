"""The one optimisation problem behind ``MarketView.optimise``."""

from dataclasses import dataclass

import numpy as np

from halfwidth.core.arrays import Floats


@dataclass(frozen=True)
class Trading:
    previous: Floats
    cost: Floats
    limit: float = np.inf  # on Σ|w − previous|


@dataclass(frozen=True)
class Problem:
    """Minimise ½w'Σw − w'mean + Σ penalty·|w| + Σ cost·|w − previous|, within the limits."""

    covariance: Floats
    mean: Floats
    penalty: Floats
    trading: Trading | None = None
    budget: float | None = None  # Σw
    lower: float = -np.inf
    upper: float = np.inf
    leverage: float = np.inf  # on Σ|w|

    def kinks(self) -> Floats:
        """Assets × points: the weights at which an asset can come to rest exactly."""
        points = [0.0, *(bound for bound in (self.lower, self.upper) if np.isfinite(bound))]
        columns = [np.full(len(self.mean), point) for point in points]
        if self.trading is not None:
            columns.append(np.clip(self.trading.previous, self.lower, self.upper))
        return np.column_stack(columns)

    def violation(self, weights: Floats) -> float:
        """By how much the weights break the limit that they break most; 0 if none."""
        sizes = np.abs(weights)
        excesses = [self.lower - weights.min(), weights.max() - self.upper]
        excesses.append(sizes.sum() - self.leverage)
        if self.budget is not None:
            excesses.append(abs(weights.sum() - self.budget))
        if self.trading is not None:
            excesses.append(np.abs(weights - self.trading.previous).sum() - self.trading.limit)
        return float(np.max([0.0, *excesses]))
