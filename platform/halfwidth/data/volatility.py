"""Daily volatility for data that has only monthly returns."""

import numpy as np

from halfwidth.core.arrays import Floats
from halfwidth.data.panel import TRADING_DAYS, Panel
from halfwidth.data.ranks import month_slices

WINDOW_MONTHS, LEAST_MONTHS = 12, 6
_ROUNDING = 1e-12  # what is left of the s.d. of equal returns


def volatility_from_returns(panel: Panel) -> Floats:
    """By row: the s.d. of the returns in the 12 months before it, over √21. NaN with under 6."""
    monthly = np.full(len(panel.month), np.nan)
    for rows in month_slices(panel.month):
        stop = max(int(panel.month[rows.start]) - panel.first_month, 0)
        past = slice(max(stop - WINDOW_MONTHS, 0), stop)
        # Raw returns, so that a price that never moves does not borrow the rate's volatility.
        returns = panel.returns[past][:, panel.asset[rows]] + panel.risk_free[past, None]
        known = ~np.isnan(returns)
        count = known.sum(axis=0)
        mean = np.where(known, returns, 0).sum(axis=0) / count.clip(1)
        squares = np.square(np.where(known, returns - mean, 0)).sum(axis=0)
        monthly[rows] = np.sqrt(squares / np.where(count < LEAST_MONTHS, np.nan, count - 1))
    return np.asarray(np.where(monthly < _ROUNDING, 0, monthly) / np.sqrt(TRADING_DAYS))
