"""Returns as the cross-sectional R² takes them: clipped, and relative to their month."""

import numpy as np

from halfwidth.core.arrays import Floats, Ints
from halfwidth.data.ranks import month_slices
from halfwidth.forecast.sample import less_month_means

CLIPPED_SHARE = 0.001  # of each tail


def relative_returns(returns: Floats, month: Ints) -> Floats:
    """For known returns in sorted months. Each month is clipped at its own quantiles."""
    clipped = np.array(returns, np.float64)
    for rows in month_slices(month):
        bounds = np.quantile(clipped[rows], [CLIPPED_SHARE, 1 - CLIPPED_SHARE])
        clipped[rows] = clipped[rows].clip(*bounds)
    return less_month_means(clipped, month)
