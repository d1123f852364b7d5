"""A column of the panel, carried forward through each asset's gaps and past its last row."""

import numpy as np

from halfwidth.core.arrays import Bools, Floats, Ints
from halfwidth.data.panel import Panel

_MONTHS = 2**20  # more than any month's index, so that asset and month make one sortable number


class LastKnown:
    def __init__(self, values: Floats, panel: Panel) -> None:
        """``values`` follows the panel's rows, with NaN where it is unknown."""
        known = np.flatnonzero(np.isfinite(values))
        places = _places(panel.month[known], panel.asset[known])
        order = np.argsort(places)
        self._places = np.concatenate([[-1], places[order]])
        self._values = np.concatenate([[np.nan], values[known][order]])

    @property
    def is_empty(self) -> bool:
        return len(self._places) == 1

    def at(self, month: Ints | int, assets: Ints) -> tuple[Floats, Bools]:
        """NaN for an asset that has had no value by then; and which values are the month's own."""
        wanted = _places(month, assets)
        last = np.searchsorted(self._places, wanted, side="right") - 1
        found = self._places[last]
        return np.where(found // _MONTHS == assets, self._values[last], np.nan), found == wanted


def _places(month: Ints | int, assets: Ints) -> Ints:
    return np.asarray(assets.astype(np.int64) * _MONTHS + month)
