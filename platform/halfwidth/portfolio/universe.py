"""Which assets a strategy may hold in a month."""

from dataclasses import dataclass

import numpy as np

from halfwidth.config.portfolio import UniverseConfig
from halfwidth.core.arrays import Bools, Floats, Ints
from halfwidth.data.panel import Panel
from halfwidth.portfolio.ties import above_quantile, highest


@dataclass(frozen=True, eq=False)
class Universe:
    config: UniverseConfig
    eligible: Bools  # by the panel's row: it passes ``where`` and ``history_months``

    def members(self, panel: Panel, month: int, has_forecast: Bools | bool = True) -> Ints:
        rows = panel.rows(range(month, month + 1))
        size = None if panel.size is None else panel.size[rows]
        return select_members(self.config, size, self.eligible[rows] & has_forecast)


def history_lengths(panel: Panel) -> Ints:
    """For each row, how many months in a row the asset has had a return, up to the one before."""
    lengths = np.zeros(len(panel.month), np.int32)
    running = np.zeros(len(panel.assets), np.int32)
    for month, returns in enumerate(panel.returns, panel.first_month + 1):
        running = np.where(np.isfinite(returns), running + 1, 0)
        rows = panel.rows(range(month, month + 1))
        lengths[rows] = running[panel.asset[rows]]
    return lengths


def needs_size(universe: UniverseConfig) -> bool:
    return universe.largest is not None or universe.min_size_quantile is not None


def select_members(universe: UniverseConfig, size: Floats | None, eligible: Bools) -> Ints:
    """Positions among one month's rows.

    The size quantile is of all the rows; ``largest`` counts only those that pass the rest.
    """
    if size is None or not needs_size(universe):
        return np.flatnonzero(eligible)
    known = np.isfinite(size)
    eligible = eligible & known
    if universe.min_size_quantile and known.any():
        eligible[known] &= above_quantile(size[known], universe.min_size_quantile)
    members = np.flatnonzero(eligible)
    return np.sort(members[highest(size[members], universe.largest)])


def size_ranks(size: Floats | None, members: Ints) -> tuple[float, float]:
    """The share of all the month's assets no larger than the smallest and the median member."""
    if size is None or not np.isfinite(size[members]).any():
        return np.nan, np.nan
    everyone, own = np.sort(size[np.isfinite(size)]), size[members]
    ranks = np.searchsorted(everyone, own[np.isfinite(own)], side="right") / len(everyone)
    return float(ranks.min()), float(np.median(ranks))
