from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt
from scipy.special import ndtr

from halfwidth import MarketView, Strategy, equal_weight_top, false_discovery_selection
from halfwidth_strategies.sorting import column_needs, describe_test, describe_top

_LEAST_ERROR = 1e-9  # an se of 0 is certainty, but not that rounding error clears the hurdle


@dataclass(frozen=True)
class ForecastFDR(Strategy):
    """Hold the k highest of the forecasts that are significantly above a hurdle.

    p = 1 − Φ((z − hurdle)/se). A hurdle of ``cost`` is each asset's own cost of trading.
    """

    k: PositiveInt = 100
    """The most assets to hold. If fewer pass the test, they share the whole wealth."""
    fdr: Annotated[float, Field(gt=0, lt=1)] = 0.05
    """The false-discovery rate: the share of passes that may be due to chance."""
    procedure: Literal["bh", "by"] = "bh"
    """Benjamini-Hochberg, or the stricter Benjamini-Yekutieli, which holds however the tests are
    related."""
    hurdle_bps: NonNegativeFloat | Literal["cost"] = 0.0
    """The monthly excess return to beat, in basis points, or ``cost`` for each asset's trading
    fee."""
    within: str | None = None
    """A kept column, such as an industry, among whose groups the places are shared."""

    @property
    def needs(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("se", *column_needs(self.within))

    def weights(self, view: MarketView) -> np.ndarray:
        hurdle = view.trade_cost if self.hurdle_bps == "cost" else self.hurdle_bps / 1e4
        p_values = ndtr((hurdle - view.forecast) / np.maximum(view.se, _LEAST_ERROR))
        passed = false_discovery_selection(p_values, self.fdr, self.procedure)
        groups = None if self.within is None else view.column(self.within)
        return equal_weight_top(view.forecast, self.k, among=passed, within=groups)

    def without_intervals(self) -> dict[str, Any] | None:
        # With a hurdle, its lead could come from the costs alone.
        return None if self.hurdle_bps else {"use": "highest_k", "k": self.k, "within": self.within}

    def describe(self) -> str:
        hurdle = "the cost of trading them"
        if self.hurdle_bps != "cost":
            hurdle = f"{self.hurdle_bps:g} basis points" if self.hurdle_bps else "zero"
        return (
            "Forecast confidence intervals with a controlled false-discovery rate: "
            f"of the assets whose forecast excess return is significantly above {hurdle} "
            f"({describe_test(self.fdr, self.procedure)}), buys "
            f"{describe_top(self.k, self.within, at_most=True)}."
        )
