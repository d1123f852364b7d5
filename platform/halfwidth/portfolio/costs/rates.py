"""The one object that prices trades, for the ledger and for a strategy's view alike."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from halfwidth.core.arrays import Floats, Ints
from halfwidth.data.panel import Panel
from halfwidth.portfolio.account import Holdings
from halfwidth.portfolio.costs.by_asset import AssetCosts
from halfwidth.portfolio.costs.impact import Impact, ImpactPaid
from halfwidth.portfolio.costs.last_known import LastKnown

BASIS_POINT = 1e-4


class Rate:
    """An asset's last known rate, even once it has left the data; else the flat one."""

    def __init__(self, flat_bps: float, bps: Floats | None, panel: Panel) -> None:
        """``bps`` follows the panel's rows, with NaN where it is unknown."""
        self.flat, self.bps = flat_bps * BASIS_POINT, bps
        self._own = LastKnown(np.empty(0) if bps is None else bps * BASIS_POINT, panel)

    @property
    def is_flat(self) -> bool:
        return self._own.is_empty

    def known(self, month: Ints | int, assets: Ints) -> Floats:
        """NaN for an asset that has had no rate of its own by then."""
        return self._own.at(month, assets)[0]

    def at(self, month: int, assets: Ints) -> Floats:
        if self.is_flat:
            return np.full(len(assets), self.flat)
        return np.nan_to_num(self.known(month, assets), nan=self.flat)


@dataclass(frozen=True)
class Costs:
    """All costs are shares of wealth."""

    trade: Rate  # of the amount traded
    borrow: Rate  # of a short position, a year
    impact: Impact | None = None

    def at(self, month: int, assets: Ints) -> AssetCosts:
        trade, borrow = self.trade.at(month, assets), self.borrow.at(month, assets)
        impact = () if self.impact is None else self.impact.at(month, assets)[:2]
        return AssetCosts.of(len(assets), trade, borrow / 12, *impact)

    def at_capital(self, capital: float) -> Self:
        """Only market impact depends on the capital."""
        return replace(self, impact=self.impact and replace(self.impact, capital=capital))

    def of_trading(self, month: int, trades: Holdings) -> float:
        known = np.sum(np.abs(trades.weights) * self.trade.at(month, trades.codes))
        return float(known + trades.foreign * self.trade.flat)

    def of_impact(self, month: int, trades: Holdings) -> ImpactPaid:
        return ImpactPaid() if self.impact is None else self.impact.of_trading(month, trades)

    def of_borrowing(self, month: int, held: Holdings) -> float:
        if self.borrow.is_flat:
            return self.borrow.flat / 12 * held.short
        return float(np.sum(np.maximum(-held.weights, 0) * self.borrow.at(month, held.codes)) / 12)
