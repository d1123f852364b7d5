from dataclasses import dataclass

import numpy as np
from pydantic import PositiveFloat

from halfwidth import Constraints, MarketView, Strategy
from halfwidth_strategies.optimisers import check_costs, in_words, scale_in_words, weighed_costs


@dataclass(frozen=True)
class MeanVariance(Strategy):
    """The mean-variance portfolio Σ⁻¹z/γ, scaled to a target volatility.

    ``cost_aware`` subtracts the costs of trading, times ``cost_multiplier``, and the borrow fees.
    ``fully_invested`` leaves out the risk-free asset: Σw = 1, raw returns and no scaling.
    """

    target_volatility: PositiveFloat | None = 0.2
    """The annual volatility to aim at. With ``null``, ``risk_aversion`` sets the scale."""
    risk_aversion: PositiveFloat = 1.0
    """The penalty on variance. It counts only without a target, or when ``fully_invested``."""
    fully_invested: bool = False
    """Hold no cash: the weights sum to 1, and are not scaled to a target."""
    constraints: Constraints = Constraints()  # noqa: RUF009
    """Limits on the weights."""
    cost_aware: bool = False
    """Weigh the run's costs against the expected gain, and make only trades that should pay."""
    cost_multiplier: PositiveFloat = 1.0
    """With ``cost_aware``, scales the trading fees and impact that the optimiser sees. They are
    still charged in full."""
    borrow_aware: bool = True
    """With ``cost_aware``, weigh the fees on short positions too."""

    needs = ("covariance",)

    def __post_init__(self) -> None:
        check_costs(self)
        if self.fully_invested:
            self.constraints.check_fully_invested()

    def weights(self, view: MarketView) -> np.ndarray:
        z, gamma, invested = view.forecast, self.risk_aversion, self.fully_invested
        if self.target_volatility is not None and not invested:
            gamma = view.risk_aversion_for(self.target_volatility, z, self.constraints)
        return view.optimise(
            z,
            gamma,
            fully_invested=invested,
            raw_returns=invested,
            constraints=self.constraints,
            **weighed_costs(self, view),
        )

    def describe(self) -> str:
        return (
            "Mean-variance efficient: holds the mix with the best forecast return for its risk, "
            "taking the forecasts at face value"
            f"{scale_in_words(self.target_volatility, self.fully_invested)}."
            f"{in_words(self.constraints, self)}"
        )
