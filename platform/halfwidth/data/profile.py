"""What the checks need to know about the characteristics, taken before their gaps are filled."""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from halfwidth.core.arrays import Floats, Floats32, Ints
from halfwidth.data.ranks import GAP, month_slices, rank_across
from halfwidth.data.threads import map_in_threads


@dataclass(frozen=True)
class Profile:
    missing_share: Floats  # by feature
    varies: Floats  # by feature: the share of months in which it tells assets apart
    months: Ints  # those that have rows
    correlation: Floats  # months × features: of the ranks with the target's rank; 0 if undefined
    pairs: Floats  # months × features: the rows behind it; 0 if undefined


def profile_ranks(ranks: Floats32, month: Ints, target: Floats) -> Profile:
    slices = list(month_slices(month))
    with threadpool_limits(1):  # the months run side by side, and each product is small
        by_month = map_in_threads(lambda rows: _profile_month(ranks[rows], target[rows]), slices)
    gaps, varies, correlation, pairs = np.array(by_month).swapaxes(0, 1)
    months = np.array([month[rows.start] for rows in slices], np.int32)
    return Profile(gaps.sum(axis=0) / len(month), varies.mean(axis=0), months, correlation, pairs)


def _profile_month(ranks: Floats32, target: Floats) -> Floats:
    centred = ranks - np.float32(GAP)
    missing = np.isnan(centred)
    np.copyto(centred, 0, where=missing)
    outcome = rank_across(target[None])[0] - np.float32(GAP)
    correlation, pairs = _correlate(centred, (~missing).astype("f4"), outcome)
    return np.array([missing.sum(axis=0), centred.any(axis=0), correlation, pairs], np.float64)


def _correlate(x: Floats32, present: Floats32, y: Floats32) -> tuple[Floats, Floats]:
    """Each column's correlation with y over the rows that have both, and their number."""
    filled = np.nan_to_num(y)
    powers = np.stack([~np.isnan(y), filled, filled * filled]).astype(np.float32)
    count, sum_y, sum_yy = (powers @ present).astype(np.float64)
    sum_x, sum_xy = (powers[:2] @ x).astype(np.float64)
    spread_x = count * (powers[0] @ (x * x)) - sum_x**2
    spread_y = count * sum_yy - sum_y**2
    defined = np.minimum(spread_x, spread_y) > 1e-5 * count**2  # above float32's rounding
    scale = np.sqrt(np.where(defined, spread_x * spread_y, np.inf))
    return ((count * sum_xy - sum_x * sum_y) / scale).clip(-1, 1), count * defined
