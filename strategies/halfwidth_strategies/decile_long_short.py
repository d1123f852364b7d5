from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from halfwidth import HalfwidthError, MarketView, Strategy, equal_weight_top
from halfwidth_strategies.sorting import column_needs

_PARTS = {2: "half", 3: "third", 4: "quarter", 5: "fifth", 10: "tenth"}


@dataclass(frozen=True)
class DecileLongShort(Strategy):
    """Buy the tenth with the highest forecasts and short the lowest, each for the whole wealth.

    With ``within``, each group is sorted on its own, and is as much long as short.
    """

    groups: Annotated[int, Field(ge=2)] = 10
    """How many slices the assets are sorted into. It buys the top one and shorts the bottom one."""
    weighting: Literal["equal", "value"] = "equal"
    """Whether each side holds its assets in equal amounts, or in proportion to their size."""
    within: str | None = None
    """A kept column, such as an industry, whose groups are each sorted on their own."""

    @property
    def needs(self) -> tuple[str, ...]:  # type: ignore[override]
        return (("size",) if self.weighting == "value" else ()) + column_needs(self.within)

    def weights(self, view: MarketView) -> np.ndarray:
        labels = None if self.within is None else view.column(self.within)
        size = np.nan_to_num(view.size) if self.weighting == "value" else np.ones(len(view))
        eligible = size > 0
        if eligible.sum() < 2:
            raise HalfwidthError("it needs two assets or more. Widen its universe.")
        if labels is not None:
            weights = np.zeros(len(view))
            weights[eligible] = self._neutral(
                view.forecast[eligible], size[eligible], labels[eligible]
            )
            return weights
        count = max(int(eligible.sum()) // self.groups, 1)
        long = size * equal_weight_top(view.forecast, count, among=eligible)
        short = size * equal_weight_top(-view.forecast, count, among=eligible & (long == 0))
        return np.asarray(long / long.sum() - short / short.sum())

    def _neutral(self, forecast: np.ndarray, size: np.ndarray, labels: np.ndarray) -> np.ndarray:
        group = np.unique(labels, return_inverse=True)[1]
        paired = np.bincount(group)[group] > 1  # an asset alone has none to be hedged with
        count = max(int(paired.sum()) // self.groups, 1)
        long = size * equal_weight_top(forecast, count, paired, labels)
        short = size * equal_weight_top(-forecast, count, paired & (long == 0), labels)
        bought, sold = np.bincount(group, long), np.bincount(group, short)
        both = (bought > 0) & (sold > 0)
        if not both.any():
            raise HalfwidthError(f"within: no two assets share a {self.within}. Widen the groups.")
        # Each side of a group gets the mean of what the two would have had.
        share = np.where(both, bought + sold, 0.0) / (bought + sold)[both].sum()
        sides = long / np.where(both, bought, 1.0)[group] - short / np.where(both, sold, 1.0)[group]
        return np.asarray(share[group] * sides)

    def describe(self) -> str:
        part = _PARTS.get(self.groups, f"{100 / self.groups:.3g}%")
        amounts = "in equal amounts" if self.weighting == "equal" else "in proportion to size"
        where, neutral = "", ""
        if self.within is not None:
            where, neutral = f" in each {self.within} group", " and no group net long or short"
        return (
            f"Buys the {part} of assets with the highest forecasts{where} and shorts the {part} "
            f"with the lowest, {amounts}, with each side at 100% of wealth{neutral}."
        )
