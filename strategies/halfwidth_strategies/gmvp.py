from dataclasses import dataclass

import numpy as np
from pydantic import PositiveFloat

from halfwidth import Constraints, MarketView, Strategy
from halfwidth_strategies.optimisers import in_words, scale_in_words


@dataclass(frozen=True)
class MinimumVariance(Strategy):
    """The least-variance portfolio Σ⁻¹1, scaled to a target volatility, or else to sum to 1."""

    target_volatility: PositiveFloat | None = 0.2
    """The annual volatility to aim at. With ``null``, the weights sum to 1 instead."""
    constraints: Constraints = Constraints()  # noqa: RUF009
    """Limits on the weights. It cannot be ``dollar_neutral``."""

    needs = ("covariance",)

    def __post_init__(self) -> None:
        if self.constraints.dollar_neutral:
            raise ValueError("the dollar_neutral portfolio of least variance is cash; use mve")
        if self.target_volatility is None:
            self.constraints.check_fully_invested()

    def weights(self, view: MarketView) -> np.ndarray:
        if self.target_volatility is None:
            return view.optimise(0.0, fully_invested=True, constraints=self.constraints)
        gamma = view.risk_aversion_for(self.target_volatility, 1.0, self.constraints)
        return view.optimise(1.0, gamma, constraints=self.constraints)

    def describe(self) -> str:
        scale = scale_in_words(self.target_volatility, self.target_volatility is None)
        return (
            "Global minimum-variance portfolio: holds the mix with the least risk, using no "
            f"forecast{scale}.{in_words(self.constraints)}"
        )
