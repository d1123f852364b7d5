"""A signal's figures in each month, of which the tables are means. NaN is a month without one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from halfwidth.core.arrays import Floats, Ints
from halfwidth.data.groups import Groups
from halfwidth.data.ranks import month_slices
from halfwidth.evaluate.forecast_rows import ForecastRows, find_rows
from halfwidth.evaluate.signals.deciles import DECILES, decile_means, has_deciles, memberships
from halfwidth.evaluate.signals.ranks import Ranked, group_correlations, rank_correlations

HORIZONS = 12


@dataclass(frozen=True)
class SignalMonth:
    month: int
    asset: Ints
    rows: slice
    forecast: Ranked
    extremes: Floats  # each asset's share in the bottom decile, and in the top one
    deciles: Floats  # each decile's mean forecast, and its mean return
    means: Floats  # the same two for all the assets with a return


def signal_months(signal: ForecastRows) -> Iterator[SignalMonth]:
    for rows in month_slices(signal.month):
        part = signal.take(rows)
        forecast, known = Ranked.of(part.forecast), ~np.isnan(part.realised)
        extremes, deciles = np.full((2, len(known)), np.nan), np.full((2, DECILES), np.nan)
        means = np.full(2, np.nan)
        if has_deciles(forecast):
            shares = memberships(forecast)
            extremes = shares[[0, -1]][:, forecast.levels]
            deciles = decile_means(forecast, shares, part.realised)
        if known.any():
            means = np.array([part.forecast[known].mean(), part.realised[known].mean()])
        yield SignalMonth(int(part.month[0]), part.asset, rows, forecast, extremes, deciles, means)


def decay(now: SignalMonth, returns: Mapping[int, Ranked]) -> Floats:
    """The rank correlation with each single later return. The first is the one that is forecast."""
    unknown = Ranked(np.full(len(now.asset), -1), np.empty(0))
    months = range(now.month, now.month + HORIZONS)
    later = [returns[month].take(now.asset) if month in returns else unknown for month in months]
    return rank_correlations(now.forecast, later)


def turnover(now: SignalMonth, before: SignalMonth | None) -> list[float]:
    """The rank autocorrelation, and the shares of the bottom and top deciles that are new."""
    if before is None or before.month != now.month - 1:
        return [np.nan] * 3
    at = find_rows(before.asset, now.asset)
    stayed = at >= 0
    [correlation] = rank_correlations(now.forecast.take(stayed), [before.forecast.take(at[stayed])])
    if not has_deciles(before.forecast):
        return [correlation, np.nan, np.nan]
    earlier = np.where(stayed, before.extremes[:, at], 0)
    new = (now.extremes - earlier).clip(min=0).sum(axis=1) / now.extremes.sum(axis=1)
    return [correlation, *new]


def by_group(now: SignalMonth, returns: Ranked, groups: Groups, rows: Ints) -> Floats:
    """Each group's rank correlation, and its number of assets. ``rows`` are the panel's, or −1."""
    group = np.where(rows >= 0, groups.codes[rows], -1)
    own = returns.take(now.asset)
    return np.array(group_correlations(now.forecast, own, group, len(groups.labels)))
