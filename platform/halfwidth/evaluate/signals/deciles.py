"""One month's assets in ten equal parts by their forecasts, with no tie broken.

In the forecasts' order, n assets fill the line from 0 to n, and each decile is a tenth of it. Tied
assets share their stretch, and belong to each decile by the part of it that lies there.
"""

import numpy as np

from halfwidth.core.arrays import Floats
from halfwidth.evaluate.signals.ranks import Ranked

DECILES = 10


def has_deciles(forecast: Ranked) -> bool:
    return len(forecast.levels) >= DECILES and forecast.varies


def memberships(forecast: Ranked) -> Floats:
    """Deciles × distinct forecasts: the share of each asset with that forecast in each decile."""
    counts = np.bincount(forecast.levels)
    edges = len(forecast.levels) * np.arange(DECILES + 1) / DECILES
    below = (edges[:, None] - (counts.cumsum() - counts)).clip(0, counts)
    return np.asarray(np.diff(below, axis=0) / counts)


def decile_means(forecast: Ranked, shares: Floats, realised: Floats) -> Floats:
    """Each decile's mean forecast and mean return, over its assets whose return is known.

    The deciles themselves are of all the assets, as they were when the forecasts were made.
    """
    known = ~np.isnan(realised)
    levels, size = forecast.levels[known], len(forecast.distinct)
    counts = np.bincount(levels, minlength=size)
    totals = counts, counts * forecast.distinct, np.bincount(levels, realised[known], size)
    weight, *sums = ((shares * total).sum(axis=1) for total in totals)
    return np.asarray(np.divide(sums, weight, out=np.full((2, DECILES), np.nan), where=weight > 0))
