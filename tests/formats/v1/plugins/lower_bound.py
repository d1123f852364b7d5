from dataclasses import dataclass
import numpy as np
from halfwidth import MarketView, Strategy, equal_weight_top


@dataclass(frozen=True)
class LowerBound(Strategy):
    """Hold the k assets whose intervals have the highest lower ends."""

    k: int = 10
    confidence: float = 0.5

    def weights(self, view: MarketView) -> np.ndarray:
        return equal_weight_top(view.forecast - view.half_width(self.confidence), self.k)
