from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PositiveFloat

from halfwidth import Constraints, MarketView
from halfwidth_strategies.curves import PaperCurves
from halfwidth_strategies.optimisers import check_costs, in_words, weighed_costs


@dataclass(frozen=True)
class UncertaintyAverse(PaperCurves):
    """The best portfolio under the worst means in the intervals z ± q, at mean-variance's scale.

    It minimises γ/2·w'Σw − w'z + Σ q·|w|.
    ``cost_aware`` adds the costs of trading, times ``cost_multiplier``, and the borrow fees.
    ``fully_invested`` leaves out the risk-free asset: Σw = 1, raw returns and no scaling.
    """

    confidence: Annotated[float, Field(ge=0, lt=1)] = 0.5
    """The intervals' confidence. A higher one is more cautious, and at 0 the rule is ``mve``."""
    bonferroni: bool = False
    """Widen the intervals so that all of them hold at once."""
    cost_aware: bool = False
    """Weigh the run's costs against the expected gain, and make only trades that should pay."""
    target_volatility: PositiveFloat | None = 0.2
    """The annual volatility that ``mve`` would aim at; wide intervals leave this rule below it.
    With ``null``, ``risk_aversion`` sets the scale."""
    risk_aversion: PositiveFloat = 1.0
    """The penalty on variance. It counts only without a target, or when ``fully_invested``."""
    fully_invested: bool = False
    """Hold no cash: the weights sum to 1, and are not scaled to a target."""
    constraints: Constraints = Constraints()  # noqa: RUF009
    """Limits on the weights."""
    cost_multiplier: PositiveFloat = 1.0
    """With ``cost_aware``, scales the trading fees and impact that the optimiser sees. They are
    still charged in full."""
    borrow_aware: bool = True
    """With ``cost_aware``, weigh the fees on short positions too."""

    needs = ("se", "covariance")

    def __post_init__(self) -> None:
        check_costs(self)
        if self.fully_invested:
            self.constraints.check_fully_invested()

    def weights(self, view: MarketView) -> np.ndarray:
        gamma = self.risk_aversion
        if self.target_volatility is not None and not self.fully_invested:
            gamma = view.risk_aversion_for(self.target_volatility, view.forecast, self.constraints)
        return view.optimise(
            view.forecast,
            gamma,
            half_width=view.half_width(self.confidence, bonferroni=self.bonferroni),
            fully_invested=self.fully_invested,
            raw_returns=self.fully_invested,
            constraints=self.constraints,
            **weighed_costs(self, view),
        )

    def describe(self) -> str:
        joint = " joint" if self.bonferroni else ""
        return (
            "Uncertainty-averse mean-variance: holds the mix with the best forecast return for its "
            "risk, after moving each forecast to the worst end of its "
            f"{100 * self.confidence:g}%{joint} confidence interval, so "
            "that uncertain forecasts get less weight or none"
            f"{'; fully invested' if self.fully_invested else ''}."
            f"{in_words(self.constraints, self)}"
        )

    def without_intervals(self) -> dict[str, Any] | None:
        same = ["target_volatility", "risk_aversion", "fully_invested", "constraints"]
        same += ["cost_aware", "cost_multiplier", "borrow_aware"]
        return {"use": "mve", **{key: getattr(self, key) for key in same}}
