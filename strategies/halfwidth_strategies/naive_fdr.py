from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PositiveInt
from scipy.special import stdtr

from halfwidth import MarketView, Strategy, equal_weight_top, false_discovery_selection
from halfwidth_strategies.sorting import column_needs, describe_test, describe_top

FEWEST_RETURNS = 24
_LEAST_DEVIATION = 1e-5  # below it is rounding error, which makes t as large as it likes


@dataclass(frozen=True)
class NaiveFDR(Strategy):
    """Hold the k highest forecasts among assets whose past mean return is significantly positive.

    The test is a one-sided t-test. An asset with fewer than 24 returns is not tested, nor is
    one whose returns are constant.
    """

    k: PositiveInt = 100
    """The most assets to hold. If fewer pass the test, they share the whole wealth."""
    fdr: Annotated[float, Field(gt=0, lt=1)] = 0.05
    """The false-discovery rate: the share of passes that may be due to chance."""
    procedure: Literal["bh", "by"] = "bh"
    """Benjamini-Hochberg, or the stricter Benjamini-Yekutieli, which holds however the tests are
    related."""
    history_months: Annotated[int, Field(ge=FEWEST_RETURNS)] = 240
    """How many past months of returns are tested."""
    within: str | None = None
    """A kept column, such as an industry, among whose groups the places are shared."""

    @property
    def needs(self) -> tuple[str, ...]:  # type: ignore[override]
        return column_needs(self.within)

    def weights(self, view: MarketView) -> np.ndarray:
        returns = view.history(self.history_months)
        n = np.isfinite(returns).sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = np.nansum(returns, axis=0) / n
            variance = np.nansum((returns - mean) ** 2, axis=0) / (n - 1)
            t = mean / np.sqrt(variance / n)
        testable = (n >= FEWEST_RETURNS) & (variance > _LEAST_DEVIATION**2)
        p_values = np.where(testable, stdtr(n - 1, -t), np.nan)
        passed = false_discovery_selection(p_values, self.fdr, self.procedure)
        groups = None if self.within is None else view.column(self.within)
        return equal_weight_top(view.forecast, self.k, among=passed, within=groups)

    def describe(self) -> str:
        return (
            "Past returns with a controlled false-discovery rate: "
            f"of the assets whose mean excess return over the last {self.history_months} months is "
            f"significantly above zero ({describe_test(self.fdr, self.procedure)}), buys "
            f"{describe_top(self.k, self.within, at_most=True)}."
        )
