from dataclasses import dataclass

import numpy as np

from halfwidth import HalfwidthError, MarketView, Strategy


@dataclass(frozen=True)
class ValueWeight(Strategy):
    """Hold each asset in proportion to its size. An asset of unknown size is not held."""

    needs = ("size",)
    benchmark_priority = 1

    def weights(self, view: MarketView) -> np.ndarray:
        size = np.where(view.size > 0, view.size, 0.0)
        if not size.any():
            raise HalfwidthError("no asset has a size. Start the test after the sizes start.")
        return size / float(size.sum())

    def describe(self) -> str:
        return "Value weights: holds every asset in proportion to its size, using no forecast."
