"""Split checks in simulated worlds. As a program, it measures their false alarms and power:

PYTHONPATH=tests python -m support.split_checks stocks fourier 1000 1200
"""

import sys

import numpy as np
import polars as pl

from halfwidth.config.forecast import IntervalsConfig, ModelConfig, ScheduleConfig
from halfwidth.core.months import month_label
from halfwidth.forecast.preparation import build_recipe
from halfwidth.forecast.schedule import plan_refits
from halfwidth.forecast.stored import read_block
from halfwidth.forecast.uncertainty.select import resolve_error
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.workflows.coverage.worlds import SyntheticWorld
from halfwidth.workflows.split_check.comparison import Comparison
from halfwidth.workflows.split_check.halves import fit_halves, plan_halves

# Each with its validation months.
WORLDS = {
    "stocks": (SyntheticWorld("stocks", 100, 300, 6), 60),
    "fat_tails": (SyntheticWorld("fat_tails", 100, 300, 6), 60),
    "serial_factors": (SyntheticWorld("serial_factors", 100, 300, 6, 0.3), 60),
    "ties": (SyntheticWorld("ties", 100, 300, 6), 60),
    "short": (SyntheticWorld("stocks", 100, 96, 6), 24),
}


def simulated_verdicts(world, validation_months, seed, kind="fourier", errors=("analytic",)):
    history = next(world.draws(np.random.default_rng(seed)))
    first_test = month_label(history.test.start)
    schedule = ScheduleConfig(first_test=first_test, validation_months=validation_months)
    kinds = {name: resolve_error(name) for name in errors}
    recipe = build_recipe(ModelConfig(kind=kind), IntervalsConfig(), seed, kinds)
    [refit] = plan_refits(schedule, recipe.window, history.panel, history.test)
    results = fit_halves(plan_halves(history.panel, refit, schedule, recipe), InlineExecutor())
    blocks = [read_block(result) for result in results]
    return Comparison.of(blocks, history.panel, list(kinds.values())).verdicts


def error_rates(verdicts):
    """In percent: the verdicts as given, and with the errors made a share of the real ones.

    Scaling the errors scales the ratio's range. Their real ratio is that over all replications.
    """
    real = (pl.col("ratio") ** -2).mean() ** -0.5
    lower, upper = pl.col("ratio_lower") / real, pl.col("ratio_upper") / real
    rates = {
        "narrow": pl.col("verdict") == "too narrow",
        "wide": pl.col("verdict") == "too wide",
        "narrow_at_1": upper < 1,
        "wide_at_1": lower > 1,
        **{f"narrow_at_{share}": upper * share < 1 for share in (0.8, 0.67, 0.5)},
    }
    return verdicts.group_by("error", "scope", maintain_order=True).agg(
        pl.col("degrees_of_freedom").mean().alias("df"),
        real.alias("real_ratio"),
        **{name: 100 * happened.mean() for name, happened in rates.items()},
    )


if __name__ == "__main__":
    name, kind, first, stop, *errors = sys.argv[1:]
    replications = [
        simulated_verdicts(*WORLDS[name], seed, kind, errors or ["analytic"])
        for seed in range(int(first), int(stop))
    ]
    print(error_rates(pl.concat(replications)).write_csv(float_precision=2), end="")
    alarms = [each.filter(verdict="too narrow").height > 0 for each in replications]
    print(f"Too narrow in any row: {np.mean(alarms):.1%}")
