"""Plugins as a researcher would write them. Tests name them in a config with ``use``."""

from dataclasses import dataclass, field

import numpy as np

from halfwidth import CostModel, Strategy
from halfwidth_strategies.ua_mv import UncertaintyAverse


def use(name, **keys):
    return {"use": f"{__file__}:{name}", **keys}


@dataclass
class Smoothed(Strategy):
    """Each asset's forecasts, averaged with halving weights. It keeps them on self."""

    averages: dict = field(default_factory=dict, init=False)

    def weights(self, view):
        for asset, forecast in zip(view.assets.tolist(), view.forecast.tolist(), strict=True):
            self.averages[asset] = (self.averages.get(asset, forecast) + forecast) / 2
        return {asset: self.averages[asset] for asset in view.assets.tolist()}


@dataclass
class Counter(Strategy):
    """Invests a hundredth for each call since ``start``, with or without a covariance."""

    start: str = "1900-01"
    risk: bool = False

    def weights(self, view):
        if f"{view.month:%Y-%m}" >= self.start:
            self.calls = getattr(self, "calls", 0) + 1
        if self.risk:
            assert view.covariance.shape == (len(view), len(view))
        return np.full(len(view), getattr(self, "calls", 0) / 100 / len(view))


@dataclass(frozen=True)
class AfterALoss(Strategy):
    """Equal weights, halved after a month with a net loss."""

    def weights(self, view):
        net = view.track_record["net"]
        return np.full(len(view), (0.5 if len(net) and net[-1] < 0 else 1.0) / len(view))


@dataclass(frozen=True)
class ByColumn(Strategy):
    column: str = "price"

    def weights(self, view):
        return np.nan_to_num(view.column(self.column)) / 1000


@dataclass(frozen=True)
class NeutralTilt(Strategy):
    feature: str = "x"

    def weights(self, view):
        rank, industry = view.rank(self.feature), view.column("industry")
        return np.array(
            [rank[at] - rank[industry == own].mean() for at, own in enumerate(industry)]
        )


@dataclass(frozen=True)
class InOrder(UncertaintyAverse):
    """UA-MV, forced to run its months in order by a glance at its past."""

    def weights(self, view):
        assert len(view.previous_weights) == len(view)
        return super().weights(view)


@dataclass(frozen=True)
class Levered(Strategy):
    """A multiple of the mean-variance portfolio at 20%."""

    times: float = 1.0

    def weights(self, view):
        gamma = view.risk_aversion_for(0.2, view.forecast)
        return self.times * view.optimise(view.forecast, gamma)


@dataclass(frozen=True)
class Blend(Strategy):
    """Mean-variance at 10% plus least variance at 5%."""

    fails: str = ""

    def weights(self, view):
        assert f"{view.month:%Y-%m}" != self.fails
        sleeves = (0.1, view.forecast), (0.05, 1.0)
        return sum(view.optimise(z, view.risk_aversion_for(target, z)) for target, z in sleeves)


@dataclass(frozen=True)
class SelfScaled(Strategy):
    """Mean-variance, at the volatility that the covariance gives it."""

    target_volatility: float = 0.2

    def weights(self, view):
        weights = view.optimise(view.forecast)
        return weights * self.target_volatility / np.sqrt(12 * weights @ view.covariance @ weights)


class ByPrice(CostModel):
    def trade_bps(self, view):
        return 100 / view.column("price")
