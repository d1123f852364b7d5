"""Market impact by the square-root law.

With capital K, a trade of Δw in an asset of daily volatility σ and daily volume V costs
coefficient · σ · |Δw| · √(K·|Δw| / (days·V)), as a share of wealth.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halfwidth.core.arrays import Bools, Floats, Ints
from halfwidth.data.panel import TRADING_DAYS, Panel
from halfwidth.data.volatility import volatility_from_returns
from halfwidth.portfolio.account import Holdings
from halfwidth.portfolio.costs.last_known import LastKnown

STAND_IN_QUANTILE = 0.9  # of the month's costs; and as far from the top, of its volumes
_FOREIGN = np.iinfo(np.int32).max  # the code of no asset


class Liquidity:
    """Each asset's σ and V as known before a month's trades. Zero counts as unknown."""

    def __init__(self, volume: Floats, panel: Panel) -> None:
        daily = volatility_from_returns(panel) if panel.volatility is None else panel.volatility
        self._volatility = LastKnown(np.where(daily > 0, daily, np.nan), panel)
        self._volume = LastKnown(np.where(volume > 0, volume / TRADING_DAYS, np.nan), panel)
        self._month, self._asset = panel.month, panel.asset

    def known(self, month: Ints | int, assets: Ints) -> tuple[Floats, Floats, Bools]:
        """The last σ/√V and V, or NaN; and where either is not the month's own."""
        volatility, own_volatility = self._volatility.at(month, assets)
        volume, own_volume = self._volume.at(month, assets)
        return volatility / np.sqrt(volume), volume, ~(own_volatility & own_volume)

    def at(self, month: int, assets: Ints) -> tuple[Floats, Floats, Bools]:
        """As ``known``, but an asset that never had a value is among the month's least liquid."""
        cost, volume, gaps = self.known(month, assets)
        if np.isnan(cost).any():
            start, stop = np.searchsorted(self._month, np.array([month, month + 1], np.int32))
            costs, volumes, _ = self.known(month, self._asset[start:stop])
            cost = _filled(cost, costs, STAND_IN_QUANTILE)
            volume = _filled(volume, volumes, 1 - STAND_IN_QUANTILE)
        return cost, volume, gaps


class ImpactPaid(NamedTuple):
    """By one month's trades, under the ledger's names."""

    impact_cost: float = 0.0
    participation: float = np.nan  # the largest share of its asset's volume that a trade takes
    impact_gaps: int = 0  # the trades priced without the month's own σ and V


@dataclass(frozen=True)
class Impact:
    liquidity: Liquidity
    capital: float
    coefficient: float = 1.0
    days: float = 1.0

    def at(self, month: int, assets: Ints) -> tuple[Floats, Floats, Bools]:
        """``impact`` and ``volume`` as in AssetCosts, and where they rest on a stand-in."""
        cost, volume, gaps = self.liquidity.at(month, assets)
        a_day = self.capital / self.days
        return self.coefficient * np.sqrt(a_day) * cost, volume / a_day, gaps

    def of_trading(self, month: int, trades: Holdings) -> ImpactPaid:
        codes, sizes = trades.codes, np.abs(trades.weights)
        if trades.foreign:  # as one trade, which costs more than any split of it
            codes, sizes = np.append(codes, _FOREIGN), np.append(sizes, trades.foreign)
        impact, volume, gaps = self.at(month, codes)
        cost = float(np.sum(impact * sizes * np.sqrt(sizes)))
        return ImpactPaid(cost, float(np.max(sizes / volume, initial=0)), int(gaps.sum()))


def _filled(values: Floats, of_all: Floats, quantile: float) -> Floats:
    known = of_all[~np.isnan(of_all)]
    if not len(known):  # never in a test month: plan_costs has seen to that
        return values
    return np.where(np.isnan(values), np.quantile(known, quantile), values)
