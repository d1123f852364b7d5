"""The synthetic worlds' characteristics: ranks of persistent series, some correlated or tied."""

import numpy as np

from halfwidth.core.arrays import Bools, Floats, Floats32, Ints
from halfwidth.data.ranks import monthly_ranks

THEMES = 13  # as many as Jensen, Kelly and Pedersen find among theirs
FLAG, CENSORED, LATE = 3, 4, 5  # the columns that ``with_ties`` changes


def draw_ranks(
    present: Bools, count: int, persistence: float, correlation: float, random: np.random.Generator
) -> Floats32:
    """Each month's ranks of stationary AR(1) processes, whose scale the ranks do not see.

    ``present`` is months × assets. Series that are a multiple of THEMES apart have ``correlation``.
    """
    assets, columns = present.shape[1], np.arange(count)[:, None]

    def shocks() -> Floats32:
        values = random.standard_normal((count, assets), np.float32)
        if correlation:
            shared = random.standard_normal((THEMES, assets), np.float32)
            values += shared[np.arange(count) % THEMES] * (correlation / (1 - correlation)) ** 0.5
        return values

    state = shocks() / (1 - persistence**2) ** 0.5
    ranks, start = np.empty((np.count_nonzero(present), count), np.float32), 0
    for listed in present:
        state = persistence * state + shocks()
        order = state.compress(listed, axis=1).argsort(axis=1)
        size = order.shape[1]
        ranks[start + order, columns] = np.arange(1, size + 1, dtype=np.float32) / size
        start += size
    return ranks


def with_ties(ranks: Floats32, month: Ints) -> Floats32:
    """Three columns become like a real file's, with ties whose shares drift.

    A flag spreads from 10% of the assets to 40%. One column is censored as age is, for 90% of them
    at first and 30% at last. One is missing for the first third, and then for 60% falling to none.
    """
    values, time = ranks.astype(np.float64), month / month[-1]
    values[:, FLAG] = values[:, FLAG] > 0.9 - 0.3 * time
    values[:, CENSORED] = np.minimum(values[:, CENSORED], 0.1 + 0.6 * time)
    values[(time < 1 / 3) | (ranks[:, 0] < 0.9 * (1 - time)), LATE] = np.nan
    return monthly_ranks(values, month)


def theme_scores(ranks: Floats32, themes: int) -> Floats:
    """The first themes' mean ranks, each stretched to the spread of a single rank."""
    means = np.column_stack([ranks[:, at::THEMES].mean(axis=1) for at in range(themes)])
    centred = means.astype(np.float64) - 0.5
    return np.asarray(0.5 + centred / centred.std(axis=0) / np.sqrt(12)).clip(0, 1)
