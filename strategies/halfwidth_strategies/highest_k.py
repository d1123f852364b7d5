from dataclasses import dataclass

import numpy as np
from pydantic import PositiveInt

from halfwidth import MarketView, Strategy, equal_weight_top
from halfwidth_strategies.sorting import column_needs, describe_top


@dataclass(frozen=True)
class HighestK(Strategy):
    """Hold the k highest forecasts, equally weighted."""

    k: PositiveInt = 100
    """How many assets to hold."""
    within: str | None = None
    """A kept column, such as an industry, among whose groups the places are shared."""

    @property
    def needs(self) -> tuple[str, ...]:  # type: ignore[override]
        return column_needs(self.within)

    def weights(self, view: MarketView) -> np.ndarray:
        groups = None if self.within is None else view.column(self.within)
        return equal_weight_top(view.forecast, self.k, within=groups)

    def describe(self) -> str:
        return f"Buys {describe_top(self.k, self.within)}."
