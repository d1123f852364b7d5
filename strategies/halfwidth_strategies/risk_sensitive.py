from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat
from scipy.linalg import cho_factor, cho_solve

from halfwidth import MarketView
from halfwidth_strategies.curves import PaperCurves


@dataclass(frozen=True)
class RiskSensitive(PaperCurves):
    """Shrink uncertain forecasts towards a prior mean π, at mean-variance's scale.

    With S the forecasts' covariance, v = gΣ and W = S(S + v)⁻¹,

        w = (Σ + vW')⁻¹((I − W)z + Wπ)/(τ + γ) = ((1 + g)S + gΣ)⁻¹(gz + SΣ⁻¹π)/(τ + γ).
    """

    prior: float | Literal["mean"] = "mean"
    """The monthly return π that forecasts are pulled towards, or ``mean`` for the universe's mean
    forecast."""
    prior_variance: PositiveFloat = 1 / 240
    """The prior's uncertainty g, as a multiple of the covariance, by default 1/240. A lower one
    pulls harder."""
    risk_sensitivity: NonNegativeFloat = 1.0
    """The aversion to uncertainty, τ. A higher one shrinks every weight."""
    target_volatility: PositiveFloat | None = 0.2
    """The annual volatility that ``mve`` would aim at, whose scale this rule takes. With ``null``,
    the weights are not scaled."""
    risk_aversion: PositiveFloat = 1.0
    """The penalty on variance, γ."""

    needs = ("covariance", "forecast_covariance")

    def weights(self, view: MarketView) -> np.ndarray:
        z, sigma, s = view.forecast, view.covariance, view.forecast_covariance
        if self.target_volatility is not None and not z.any():
            return np.zeros(len(view))  # mean-variance holds cash, so there is no scale to take
        g, gamma = self.prior_variance, self.risk_aversion
        prior = view.optimise(z.mean() if self.prior == "mean" else self.prior)  # Σ⁻¹π
        direction = cho_solve(cho_factor((1 + g) * s + g * sigma), g * z + s @ prior)
        scale = 1.0
        if self.target_volatility is not None:
            scale = gamma / view.risk_aversion_for(self.target_volatility, z)
        return np.asarray(scale * direction / (self.risk_sensitivity + gamma))

    def describe(self) -> str:
        return (
            "Risk-sensitive mean-variance: holds the mix with the best forecast return for its "
            "risk, after pulling each forecast towards a common prior, the further the more "
            "uncertain it is."
        )

    def without_intervals(self) -> dict[str, Any]:
        same = ("target_volatility", "risk_aversion")
        return {"use": "mve", **{key: getattr(self, key) for key in same}}
