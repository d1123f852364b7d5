"""What one month's trades and short positions cost, asset by asset."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from halfwidth.core.arrays import Floats, Ints

# As inputs of a decision.
TRADE_COSTS, BORROW_COSTS, IMPACT_COSTS = "trade_costs", "borrow_costs", "impact_costs"


@dataclass(frozen=True)
class AssetCosts:
    """Trading Δw costs trade·|Δw| + impact·|Δw|^1.5, and a short position borrow·|w| a month.

    All are shares of wealth. Without ``costs.impact``, the impact is 0 and the volume infinite.
    """

    trade: Floats
    borrow: Floats
    impact: Floats
    volume: Floats  # what the market trades in the days that a trade takes, over the capital

    @classmethod
    def of(
        cls,
        assets: int,
        trade: ArrayLike = 0.0,
        borrow: ArrayLike = 0.0,
        impact: ArrayLike = 0.0,
        volume: ArrayLike = np.inf,
    ) -> Self:
        return cls(*(np.full(assets, each, np.float64) for each in (trade, borrow, impact, volume)))

    def take(self, assets: Ints) -> Self:
        return type(self)(*(values[assets] for values in vars(self).values()))
