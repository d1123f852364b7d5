from dataclasses import dataclass

import numpy as np
from pydantic import PositiveInt

from halfwidth import MarketView, Strategy, equal_weight_top


@dataclass(frozen=True)
class HighestK(Strategy):
    """Hold the k highest forecasts, equally weighted."""

    k: PositiveInt = 100

    def weights(self, view: MarketView) -> np.ndarray:
        return equal_weight_top(view.forecast, self.k)
