"""What trading and borrowing cost."""

import numpy as np

from halfwidth.config.portfolio import CostsConfig
from halfwidth.core.arrays import Floats, Ints
from halfwidth.data.panel import Panel

BASIS_POINT = 1e-4
_MONTHS = 2**20  # more than any month's index, so that asset and month make one sortable number


class Costs:
    """An asset trades at its last known cost, even once it has left the data; else the flat one."""

    def __init__(self, config: CostsConfig, panel: Panel) -> None:
        self.flat = config.trade_bps * BASIS_POINT
        self.borrow = config.borrow_bps * BASIS_POINT / 12
        column = np.empty(0) if panel.trade_bps is None else panel.trade_bps
        known = np.flatnonzero(np.isfinite(column))
        places = _places(panel.month[known], panel.asset[known])
        order = np.argsort(places)
        self._places = np.concatenate([[-1], places[order]])
        self._costs = np.concatenate([[np.nan], column[known][order] * BASIS_POINT])

    def known(self, month: Ints | int, assets: Ints) -> Floats:
        """NaN for an asset that has had no cost of its own by then."""
        last = np.searchsorted(self._places, _places(month, assets), side="right") - 1
        return np.where(self._places[last] // _MONTHS == assets, self._costs[last], np.nan)

    def trade(self, month: Ints | int, assets: Ints) -> Floats:
        if len(self._places) == 1:
            return np.full(len(assets), self.flat)
        return np.nan_to_num(self.known(month, assets), nan=self.flat)


def _places(month: Ints | int, assets: Ints) -> Ints:
    return np.asarray(assets.astype(np.int64) * _MONTHS + month)
