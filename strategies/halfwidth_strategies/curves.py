from collections.abc import Callable
from contextlib import suppress

import numpy as np

from halfwidth import HalfwidthError, MarketView, Strategy

Rule = Callable[[MarketView], np.ndarray]


class PaperCurves(Strategy):
    """UA-MV and the risk-sensitive rule share their charts, which show how the two differ."""

    def sensitivity_curves(self, view: MarketView) -> dict[str, Rule]:
        from halfwidth_strategies.risk_sensitive import RiskSensitive
        from halfwidth_strategies.ua_mv import UncertaintyAverse

        confidence = getattr(self, "confidence", 0.0) or 0.5
        rules: dict[str, Strategy] = {
            "UA-MV": UncertaintyAverse(confidence, target_volatility=None)
        }
        with suppress(HalfwidthError):  # a forecast table has no covariance of errors
            _ = view.forecast_covariance
            for name, prior in {"0": 0.0, "mean": float(view.forecast.mean())}.items():
                rules[f"risk-sensitive, prior {name}"] = RiskSensitive(
                    prior, target_volatility=None
                )
        scale = 1 / view.risk_aversion_for(0.2, view.forecast)  # fixed while the asset varies

        def scaled(rule: Strategy) -> Rule:
            return lambda varied: scale * rule.weights(varied)

        return {name: scaled(rule) for name, rule in rules.items()}
