from dataclasses import dataclass

import numpy as np
from pydantic import PositiveFloat

from halfwidth import Constraints, MarketView, Strategy


@dataclass(frozen=True)
class MeanVariance(Strategy):
    """The mean-variance portfolio Σ⁻¹z/γ, scaled to a target volatility.

    ``fully_invested`` leaves out the risk-free asset: Σw = 1, raw returns and no scaling.
    """

    target_volatility: PositiveFloat | None = 0.2
    risk_aversion: PositiveFloat = 1.0
    fully_invested: bool = False
    constraints: Constraints = Constraints()  # noqa: RUF009

    needs = ("covariance",)

    def __post_init__(self) -> None:
        if self.fully_invested:
            self.constraints.check_fully_invested()

    def weights(self, view: MarketView) -> np.ndarray:
        z, gamma, invested = view.forecast, self.risk_aversion, self.fully_invested
        if self.target_volatility is not None and not invested:
            gamma = view.risk_aversion_for(self.target_volatility, z, self.constraints)
        return view.optimise(
            z, gamma, fully_invested=invested, raw_returns=invested, constraints=self.constraints
        )
