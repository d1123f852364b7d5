"""The one optimisation problem behind ``MarketView.optimise``."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from halfwidth.core.arrays import Floats
from halfwidth.portfolio.risk.covariance import Covariance

ByAsset = Floats | float


@dataclass(frozen=True)
class Exposures:
    """Limits on sums over the assets: least ≤ loadings·w ≤ most, row by row."""

    loadings: Floats  # limits × assets
    least: Floats
    most: Floats

    @classmethod
    def equal(cls, loadings: Floats, value: ByAsset) -> Self:
        values = np.broadcast_to(value, len(loadings)).astype(np.float64)
        return cls(loadings, values, values)

    @classmethod
    def join(cls, parts: list[Self], assets: int) -> Self:
        return cls(
            np.vstack([np.empty((0, assets)), *(each.loadings for each in parts)]),
            np.concatenate([[], *(each.least for each in parts)]),
            np.concatenate([[], *(each.most for each in parts)]),
        )


@dataclass(frozen=True)
class Tracking:
    index: Floats
    limit: float  # on the monthly s.d. of w − index


@dataclass(frozen=True)
class Problem:
    """Within the limits, and with Δ = w − previous, minimise

    ½w'Σw − w'mean + Σ (penalty·|w| + borrow·max(−w, 0) + cost·|Δ| + impact·|Δ|^1.5).
    """

    covariance: Covariance
    mean: Floats
    exposures: Exposures
    penalty: ByAsset = 0.0
    borrow: ByAsset = 0.0
    previous: ByAsset = 0.0
    cost: ByAsset = 0.0
    impact: ByAsset = 0.0
    lower: ByAsset = -np.inf
    upper: ByAsset = np.inf
    leverage: float = np.inf  # on Σ|w|
    turnover: float = np.inf  # on Σ|Δ|
    tracking: Tracking | None = None

    def at_kinks(self, weights: Floats, near: float) -> Floats:
        """With those that are so near to a point of rest exactly at it."""
        for kink in (self.previous, self.lower, self.upper, 0.0):  # 0 comes last, and so wins
            weights = np.where(np.abs(weights - kink) <= near, kink, weights)
        return np.clip(weights, self.lower, self.upper)

    def violation(self, weights: Floats) -> float:
        """By how much the weights break the limit that they break most; 0 if none."""
        sums = self.exposures.loadings @ weights
        excesses = [
            *(self.lower - weights, weights - self.upper),
            *(self.exposures.least - sums, sums - self.exposures.most),
            np.abs(weights).sum() - self.leverage,
            np.abs(weights - self.previous).sum() - self.turnover,
        ]
        if self.tracking is not None:
            error = self.covariance.deviation(weights - self.tracking.index)
            excesses.append(error - self.tracking.limit)
        return float(np.max([np.max(each, initial=0.0) for each in excesses]))
