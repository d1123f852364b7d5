"""The wild bootstrap's normal multipliers, η."""

import numpy as np

from halfwidth.config.forecast import IntervalsConfig
from halfwidth.core.arrays import Floats
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.sample import Sample
from halfwidth.forecast.schedule import Refit
from halfwidth.forecast.seeds import Draw
from halfwidth.forecast.uncertainty.serial import Bartlett


def monthly_multipliers(
    months: int, intervals: IntervalsConfig, bartlett: Bartlett, random: np.random.Generator
) -> Floats:
    """One η a month, correlated as the closed form weighs months; or one for a run of months."""
    if intervals.multipliers == "month":
        return bartlett.draw(months, random)
    values = random.standard_normal(months)
    length = intervals.block_months
    if intervals.multipliers == "block":
        # A random phase, so that no pair of neighbouring months is always split.
        return np.asarray(values[(np.arange(months) + random.integers(length)) // length])
    starts = random.random(months) < 1 / length
    starts[0] = False
    return values[np.cumsum(starts)]


def row_multipliers(
    window: Sample, refit: Refit, recipe: Recipe, bartlett: Bartlett, replicate: int
) -> Floats:
    """Each row's η. All assets of a month share one, because they share that month's shocks."""
    random = recipe.random(refit, Draw.MULTIPLIERS, replicate)
    if recipe.wrong_scheme == "asset_month":
        return random.standard_normal(len(window.month))
    if recipe.wrong_scheme == "asset":
        return random.standard_normal(int(window.asset.max()) + 1)[window.asset]
    by_month = monthly_multipliers(len(refit.window), recipe.intervals, bartlett, random)
    return by_month[window.month - refit.window.start]
