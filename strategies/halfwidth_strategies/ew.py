from dataclasses import dataclass

import numpy as np

from halfwidth import MarketView, Strategy


@dataclass(frozen=True)
class EqualWeight(Strategy):
    """Hold each of the universe's R assets with weight 1/R."""

    benchmark_priority = 2

    def weights(self, view: MarketView) -> np.ndarray:
        return np.full(len(view), 1 / len(view))

    def describe(self) -> str:
        return "Equal weights: holds every asset in equal amounts, using no forecast."
