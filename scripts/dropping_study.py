"""Whether dropping a losing penalty costs accuracy: ``python scripts/dropping_study.py``.

It fits the default network with and without ``model.drop_after_steps``, in simulated worlds of two
sizes, or with ``--config`` on every refit of a backtest. No test month's return is read.
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from halfwidth.config.coverage import WorldKind
from halfwidth.config.forecast import IntervalsConfig, ModelConfig
from halfwidth.config.loading.load import load_config
from halfwidth.core.arrays import Floats
from halfwidth.data.panel import Panel
from halfwidth.forecast.fitted import FittedModel
from halfwidth.forecast.fitting import all_candidates, choose_ensemble, fit_candidates
from halfwidth.forecast.preparation import build_recipe
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.sample import Sample
from halfwidth.forecast.schedule import Refit
from halfwidth.pipeline.study import prepare
from halfwidth.workflows.coverage.replication import plan_last_month
from halfwidth.workflows.coverage.worlds import SyntheticWorld

Case = tuple[Panel, Refit, Recipe, Floats | None]  # the last is each row's true expected return

_SEED = 2028
_CHARACTERISTICS: dict[WorldKind, int] = {
    "paper": 12, "stocks": 6, "no_premium": 6, "decay": 6, "wide_weak": 123, "wide_strong": 123,
}  # fmt: skip
# Assets, months, validation months and histories.
_SIZES = {"small": (300, 240, 60, 15), "large": (3000, 456, 120, 3)}


def simulated(kind: WorldKind, size: str) -> Iterator[Case]:
    assets, months, validation, histories = _SIZES[size]
    for seed in range(histories):
        world = SyntheticWorld(kind, assets, months, _CHARACTERISTICS[kind])
        history = next(world.draws(np.random.default_rng([_SEED, seed])))
        recipe = build_recipe(ModelConfig(), IntervalsConfig(), seed, {})
        yield history.panel, plan_last_month(history, recipe, validation), recipe, history.truth


def real(config: Path) -> Iterator[Case]:
    study = prepare(load_config(config), None)
    model = next(iter(study.forecasts.trained.values()))
    return ((study.dataset.panel, refit, model.recipe, None) for refit in model.refits)


def measure(panel: Panel, refit: Refit, recipe: Recipe, truth: Floats | None) -> list[float]:
    """The validation R² in percent, the error against the truth in basis points, and seconds."""
    start = time.process_time()
    group = fit_candidates(panel, refit, recipe, all_candidates(recipe, refit), [])
    seconds = time.process_time() - start
    model = FittedModel(refit, recipe, choose_ensemble(panel, refit, recipe, [group]))
    validation, rows = Sample.of(panel, refit.validation), panel.rows(refit.test)
    output = model.outputs(validation.ranks, validation.month).mean(axis=1)
    target = model.scaling.target(validation)
    loss, of_zero = (model.scaling.loss(validation, x, target) for x in (output, 0 * output))
    forecasts = model.forecasts(panel.ranks[rows], panel.month[rows])
    error = np.nan if truth is None else float(np.std(forecasts - truth[rows]))
    return [100 * (1 - loss / of_zero), 1e4 * error, seconds]


def report(name: str, cases: Iterator[Case]) -> None:
    pairs = []
    for panel, refit, recipe, truth in cases:
        patient = replace(recipe, model=recipe.model.model_copy(update={"drop_after_steps": None}))
        pairs.append([measure(panel, refit, each, truth) for each in (patient, recipe)])
    before, after = np.transpose(pairs, (1, 2, 0))
    print(
        f"{name:18} changed {(before[0] != after[0]).sum()} of {len(pairs)}; "
        f"validation R2 {before[0].mean():.4f}% to {after[0].mean():.4f}%; "
        f"error {before[1].mean():.2f} to {after[1].mean():.2f} bp; "
        f"time {after[2].sum() / before[2].sum():.0%}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--config", type=Path)
    parser.add_argument("--sizes", nargs="+", choices=_SIZES, default=list(_SIZES))
    arguments = parser.parse_args()
    if arguments.config:
        return report(arguments.config.name, real(arguments.config))
    for size in arguments.sizes:
        for kind in _CHARACTERISTICS:
            report(f"{kind}, {size}", simulated(kind, size))
    return None


if __name__ == "__main__":
    main()
