from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PositiveFloat

from halfwidth import Constraints, MarketView
from halfwidth_strategies.curves import PaperCurves


@dataclass(frozen=True)
class UncertaintyAverse(PaperCurves):
    """The best portfolio under the worst means in the intervals z ± q, at mean-variance's scale.

    It minimises γ/2·w'Σw − w'z + Σ q·|w|; ``cost_aware`` adds Σ cost·|w − drifted w|.
    ``fully_invested`` leaves out the risk-free asset: Σw = 1, raw returns and no scaling.
    """

    confidence: Annotated[float, Field(ge=0, lt=1)] = 0.5
    bonferroni: bool = False
    cost_aware: bool = False
    target_volatility: PositiveFloat | None = 0.2
    risk_aversion: PositiveFloat = 1.0
    fully_invested: bool = False
    constraints: Constraints = Constraints()  # noqa: RUF009

    needs = ("se", "covariance")

    def __post_init__(self) -> None:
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
            trade_cost=view.trade_cost if self.cost_aware else 0.0,
            fully_invested=self.fully_invested,
            raw_returns=self.fully_invested,
            constraints=self.constraints,
        )

    def without_intervals(self) -> dict[str, Any] | None:
        if self.cost_aware:  # its lead could come from the costs alone
            return None
        same = ("target_volatility", "risk_aversion", "fully_invested", "constraints")
        return {"use": "mve", **{key: getattr(self, key) for key in same}}
