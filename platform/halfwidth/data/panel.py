"""The prepared data that every later stage reads."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfwidth.core.arrays import Floats, Ints, Strings
from halfwidth.data.packed_ranks import Ranks

TRADING_DAYS = 21  # in a month
ON_REQUEST = ("borrow_bps", "volume", "volatility")  # the fields that only ``costs`` can ask for


@dataclass(frozen=True)
class Column:
    """One of ``data.keep``, by the panel's row. Text is stored once for each distinct value."""

    values: NDArray[Any]  # float64 with NaN in gaps; for text, positions in ``labels``
    labels: Strings | None = None  # None for numbers. A gap in text is ""

    def take(self, rows: slice | Ints) -> NDArray[Any]:
        """A copy of these rows' numbers or text."""
        if self.labels is None:
            return self.values[rows].copy()
        return np.asarray(self.labels[self.values[rows]])


@dataclass(frozen=True)
class Panel:
    """Asset-months, sorted by month and then asset.

    A row's ``month`` is the one in which its ``target`` is earned. Everything else in the row, and
    the fact that the row exists, was known at the end of the month before. So the last rows are
    those of the month after the data ends, and have no target.
    """

    assets: Strings  # every id, sorted, so that the order of codes is the order of ids
    feature_names: tuple[str, ...]

    month: Ints
    asset: Ints  # positions in ``assets``
    ranks: Ranks  # rows × features, in (0, 1], C-contiguous, no NaN; index it by rows alone
    target: Floats  # the excess return; NaN where there is none
    size: Floats | None  # NaN where unknown
    trade_bps: Floats | None  # NaN where unknown

    first_month: int  # the month of the first row of ``returns`` and ``risk_free``
    returns: Floats  # months × assets: every excess return, screened or not; NaN where none
    risk_free: Floats  # by month; zeros where no rate is given

    kept: Mapping[str, Column] = field(default_factory=dict)  # named as the features are

    # By row, with NaN where unknown.
    borrow_bps: Floats | None = None  # a year
    volume: Floats | None = None  # a month's total, in money
    volatility: Floats | None = None  # of daily returns

    @property
    def last_month(self) -> int:
        """The last month with returns."""
        return self.first_month + len(self.returns) - 1

    def rows(self, months: range) -> slice:
        start, stop = np.searchsorted(self.month, np.array([months.start, months.stop], np.int32))
        return slice(int(start), int(stop))
