from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from halfwidth import HalfwidthError, MarketView, Strategy, equal_weight_top


@dataclass(frozen=True)
class DecileLongShort(Strategy):
    """Buy the tenth with the highest forecasts and short the lowest, each for the whole wealth."""

    groups: Annotated[int, Field(ge=2)] = 10
    weighting: Literal["equal", "value"] = "equal"

    @property
    def needs(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("size",) if self.weighting == "value" else ()

    def weights(self, view: MarketView) -> np.ndarray:
        size = np.nan_to_num(view.size) if self.weighting == "value" else np.ones(len(view))
        eligible = size > 0
        if eligible.sum() < 2:
            raise HalfwidthError("it needs two assets or more. Widen its universe.")
        count = max(int(eligible.sum()) // self.groups, 1)
        long = size * equal_weight_top(view.forecast, count, among=eligible)
        short = size * equal_weight_top(-view.forecast, count, among=eligible & (long == 0))
        return np.asarray(long / long.sum() - short / short.sum())
