"""The one object that prices trades, for the ledger and for a strategy's view alike."""

from dataclasses import dataclass

import numpy as np

from halfwidth.core.arrays import Floats, Ints
from halfwidth.data.panel import Panel
from halfwidth.portfolio.account import Holdings
from halfwidth.portfolio.costs.by_asset import AssetCosts

BASIS_POINT = 1e-4
_MONTHS = 2**20  # more than any month's index, so that asset and month make one sortable number


class Rate:
    """An asset's last known rate, even once it has left the data; else the flat one."""

    def __init__(self, flat_bps: float, bps: Floats | None, panel: Panel) -> None:
        """``bps`` follows the panel's rows, with NaN where it is unknown."""
        self.flat, self.bps = flat_bps * BASIS_POINT, bps
        column = np.empty(0) if bps is None else bps
        known = np.flatnonzero(np.isfinite(column))
        places = _places(panel.month[known], panel.asset[known])
        order = np.argsort(places)
        self._places = np.concatenate([[-1], places[order]])
        self._rates = np.concatenate([[np.nan], column[known][order] * BASIS_POINT])

    @property
    def is_flat(self) -> bool:
        return len(self._places) == 1

    def known(self, month: Ints | int, assets: Ints) -> Floats:
        """NaN for an asset that has had no rate of its own by then."""
        last = np.searchsorted(self._places, _places(month, assets), side="right") - 1
        return np.where(self._places[last] // _MONTHS == assets, self._rates[last], np.nan)

    def at(self, month: int, assets: Ints) -> Floats:
        if self.is_flat:
            return np.full(len(assets), self.flat)
        return np.nan_to_num(self.known(month, assets), nan=self.flat)


@dataclass(frozen=True)
class Costs:
    """Both costs are shares of wealth."""

    trade: Rate  # of the amount traded
    borrow: Rate  # of a short position, a year

    def at(self, month: int, assets: Ints) -> AssetCosts:
        trade, borrow = self.trade.at(month, assets), self.borrow.at(month, assets)
        return AssetCosts.of(len(assets), trade, borrow / 12)

    def of_trading(self, month: int, trades: Holdings) -> float:
        known = np.sum(np.abs(trades.weights) * self.trade.at(month, trades.codes))
        return float(known + trades.foreign * self.trade.flat)

    def of_borrowing(self, month: int, held: Holdings) -> float:
        if self.borrow.is_flat:
            return self.borrow.flat / 12 * held.short
        return float(np.sum(np.maximum(-held.weights, 0) * self.borrow.at(month, held.codes)) / 12)


def _places(month: Ints | int, assets: Ints) -> Ints:
    return np.asarray(assets.astype(np.int64) * _MONTHS + month)
