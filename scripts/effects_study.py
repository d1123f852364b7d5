"""How often a marginal effect's 95% band holds the truth. docs/comparing-models.md has the figures.

Usage: python scripts/effects_study.py [REPLICATIONS]
"""

import sys

import numpy as np

from halfwidth.config.forecast import IntervalsConfig, ModelConfig, ScheduleConfig
from halfwidth.core.arrays import Floats
from halfwidth.core.months import month_index
from halfwidth.data.panel import Panel
from halfwidth.forecast.drivers import QUANTILES
from halfwidth.forecast.preparation import build_recipe
from halfwidth.forecast.schedule import plan_refits
from halfwidth.pipeline.forecasts.units import ForecastGraph
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.runtime.units import Shared

KINDS = ("mlp", "fourier", "ridge", "boosted_trees")
ASSETS, MONTHS, START = 200, 241, month_index(1990, 1)
SCHEDULE = ScheduleConfig.model_validate({"first_test": "2010-01", "validation_months": 60})


def true_effects(ranks: Floats) -> Floats:
    """Of each column: a line, a parabola, and none. The first two span 1% a month."""
    centred = ranks - 0.5
    return np.column_stack([0.01 * centred[:, 0], 0.04 * centred[:, 1] ** 2, 0 * centred[:, 2]])


def draw_panel(random: np.random.Generator) -> Panel:
    """With a market shock, a long-short factor for each characteristic, and 10% of noise."""
    month, asset = np.divmod(np.arange(MONTHS * ASSETS, dtype=np.int32), ASSETS)
    ranks = (random.random((MONTHS, ASSETS, 3)).argsort(axis=1).reshape(-1, 3) + 1) / ASSETS
    factors = ((ranks - 0.5) * random.normal(0, 0.03, (MONTHS, 3))[month]).sum(axis=1)
    shocks = random.normal(0, 0.045, MONTHS)[month] + random.normal(0, 0.1, len(month))
    target = true_effects(ranks).sum(axis=1) + factors + shocks
    return Panel(
        np.arange(ASSETS).astype(str), ("line", "parabola", "noise"), START + month, asset,
        ranks.astype(np.float32), target, None, None, START, target.reshape(MONTHS, ASSETS),
        np.zeros(MONTHS),
    )  # fmt: skip


def coverage(kind: str, seed: int) -> Floats:
    """For each characteristic, over the quantiles other than the median."""
    panel, median = draw_panel(np.random.default_rng(seed)), QUANTILES.index(0.5)
    recipe = build_recipe(ModelConfig.model_validate({"kind": kind}), IntervalsConfig(), seed, {})
    [refit] = plan_refits(SCHEDULE, recipe.window, panel)
    unit = ForecastGraph(Shared(panel), refit.test.start).effects(refit, recipe, refit.test.start)
    [(_, found)] = InlineExecutor().run([unit])
    truth = true_effects(found["rank"].T)
    misses = np.abs(found["effect"] - (truth - truth[median]).T)
    return np.asarray(np.delete(misses <= 1.96 * found["se"], median, axis=1).mean(axis=1))


if __name__ == "__main__":
    replications = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    for name in KINDS:
        shares = 100 * np.array([coverage(name, seed) for seed in range(replications)])
        errors = shares.std(axis=0, ddof=1) / np.sqrt(replications)
        print(name, shares.mean(axis=0).round(1), "±", errors.round(1), flush=True)
