"""How far 8-bit training moves a refit: ``python scripts/precision_study.py CONFIG``.

It makes the config's last refit three times: in float32, in 8 bits, and in float32 with the rows
in another order. The seeds of the weights and the bootstrap's multipliers stay the same. The third
is the yardstick, since no one would care which order the rows came in. Each is compared with the
first twice: all of it, and its bootstrap alone, carried on from the first's fit.
"""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from halfwidth.config.loading.load import load_config
from halfwidth.core.arrays import Arrays, Floats
from halfwidth.data.panel import Panel
from halfwidth.forecast.block import ForecastBlock
from halfwidth.forecast.prediction import Predictor
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.sample import less_month_means
from halfwidth.forecast.schedule import Refit
from halfwidth.forecast.seeds import Draw
from halfwidth.forecast.uncertainty.bootstrap import replicate_chunks, train_replicates
from halfwidth.pipeline.forecasts.units import ForecastGraph
from halfwidth.pipeline.study import prepare
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.runtime.units import Shared


@dataclass(frozen=True)
class Reordered(Recipe):
    def random(self, refit: Refit, draw: Draw, index: int = 0) -> np.random.Generator:
        is_order = draw in (Draw.FIT_ORDER, Draw.BOOTSTRAP_ORDER)
        return super().random(refit, draw, index + 10**6 * is_order)


def compare(panel: Panel, refit: Refit, recipe: Recipe) -> dict[str, dict[str, float]]:
    exact, rounded = (
        replace(recipe, model=recipe.model.model_copy(update={"precision": precision}))
        for precision in ("float32", "int8")
    )
    fit = _fit(panel, refit, exact)
    reference, gaps = _block(panel, refit, exact, *fit), {}
    for name, other in {"8 bits": rounded, "reordered": Reordered(**vars(exact))}.items():
        for scope, own_fit in {"bootstrap": fit, "all": _fit(panel, refit, other)}.items():
            gaps[f"{scope}: {name}"] = _gaps(_block(panel, refit, other, *own_fit), reference)
    return dict(sorted(gaps.items()))


def _fit(panel: Panel, refit: Refit, recipe: Recipe) -> tuple[Arrays, Arrays]:
    # No cache and no shared graph: a key knows nothing of the order of rows.
    parts = ForecastGraph(Shared(panel), refit.test.start).parts(refit, recipe)
    done = dict(InlineExecutor().run([parts.fitted, parts.closed_form]))
    return done[parts.fitted], done[parts.closed_form]


def _block(
    panel: Panel, refit: Refit, recipe: Recipe, fitted: Arrays, closed_form: Arrays
) -> ForecastBlock:
    chunks = [
        train_replicates(panel, refit, recipe, fitted, each, [], closed_form)
        for each in replicate_chunks(recipe)
    ]
    return Predictor(refit, recipe, fitted, closed_form, chunks).block(panel, refit.test)


def _gaps(block: ForecastBlock, reference: ForecastBlock) -> dict[str, float]:
    """Root mean squares of the differences, as shares of the reference's.

    Forecasts and draws first lose each month's mean, which the network plays no part in.
    """
    gaps = {}
    for name in ("forecast", "draws", "se_bootstrap", "se_analytic"):
        ours, theirs = getattr(block, name), getattr(reference, name)
        if not name.startswith("se_"):
            ours, theirs = (less_month_means(each, block.month) for each in (ours, theirs))
        gaps[name] = _size(ours - theirs) / _size(theirs)
        if name in ("draws", "se_bootstrap"):
            gaps[f"{name}, change in size"] = _size(ours) / _size(theirs) - 1
    return gaps


def _size(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    study = prepare(load_config(arguments.config, arguments.set), None)
    model = next(iter(study.forecasts.trained.values()))
    gaps = compare(study.dataset.panel, model.refits[-1], model.recipe)
    print(f"{'Refit ' + model.refits[-1].name:30}", *(f"{name:>21}" for name in gaps))
    for what in gaps["all: 8 bits"]:
        print(f"{what:30}", *(f"{each[what]:21.2%}" for each in gaps.values()))


if __name__ == "__main__":
    main()
