"""What the checks need to know about the characteristics, taken before their gaps are filled."""

from dataclasses import dataclass

import numpy as np

from halfwidth.arrays import Floats, Floats32, Ints
from halfwidth.data.ranks import GAP, month_slices, rank_across


@dataclass(frozen=True)
class Profile:
    missing_share: Floats  # by feature
    varies: Floats  # by feature: the share of months in which it tells assets apart
    months: Ints  # those that have rows
    correlation: Floats  # months × features: of the ranks with the target's rank; 0 if undefined
    pairs: Floats  # months × features: the rows behind it; 0 if undefined


def profile_ranks(ranks: Floats32, month: Ints, target: Floats) -> Profile:
    slices = list(month_slices(month))
    gaps, varies = np.zeros((2, ranks.shape[1]))
    correlation, pairs = np.zeros((2, len(slices), ranks.shape[1]))
    for position, rows in enumerate(slices):
        centred = ranks[rows] - np.float32(GAP)
        missing = np.isnan(centred)
        centred[missing] = 0
        gaps += missing.sum(axis=0)
        varies += centred.any(axis=0)
        outcome = rank_across(target[None, rows])[0] - np.float32(GAP)
        correlation[position], pairs[position] = _correlate(
            centred, (~missing).astype("f4"), outcome
        )
    months = np.array([month[rows.start] for rows in slices], np.int32)
    return Profile(gaps / len(month), varies / len(slices), months, correlation, pairs)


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
