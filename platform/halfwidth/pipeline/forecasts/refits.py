"""One model's walk-forward refits."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import polars as pl

from halfwidth.config.backtest import BacktestConfig
from halfwidth.config.models import Forecaster
from halfwidth.core.arrays import Arrays
from halfwidth.core.errors import HalfwidthError
from halfwidth.core.findings import Finding
from halfwidth.core.store import Store
from halfwidth.data.panel import Panel
from halfwidth.evaluate.drivers import effects_table, importance_tables
from halfwidth.forecast.cautions import recipe_findings
from halfwidth.forecast.health import REFIT_SCHEMA, check_refits, describe_refit
from halfwidth.forecast.preparation import build_recipe, check_trainable
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.schedule import Refit, plan_refits, schedule_findings
from halfwidth.forecast.source import source_findings
from halfwidth.forecast.stored import StoredBlock
from halfwidth.forecast.table import backtest_table
from halfwidth.forecast.uncertainty.select import resolve_error
from halfwidth.pipeline.forecasts.source import ForecastSource, ModelOutput
from halfwidth.pipeline.forecasts.units import ForecastGraph
from halfwidth.runtime.units import Unit

Job = tuple[Unit, Callable[[Arrays], None]]  # a unit, with what takes its result


class Refits:
    """Building it checks all that can be checked before training."""

    def __init__(
        self, config: BacktestConfig, forecaster: Forecaster, panel: Panel, months: range
    ) -> None:
        assert forecaster.model is not None
        names = {forecaster.error_key: forecaster.error}
        for at, strategy in enumerate(config.strategies):
            if config.forecaster_of(at).name == forecaster.name:
                names[f"strategies[{at}].error"] = strategy.error
        errors = {key: resolve_error(name, key) for key, name in names.items() if name}
        recipe = build_recipe(forecaster.model, config.intervals, config.seed, errors)
        self.recipe = replace(recipe, label=forecaster.name if forecaster.is_named else "")
        self.error, self.months = errors[forecaster.error_key], months
        self.bootstrap_keys = [key for key, error in errors.items() if error.needs_bootstrap]
        self.refits = plan_refits(config.schedule, recipe.window, panel, months)
        self.findings = recipe_findings(recipe, self.refits[0], errors.values())
        if forecaster.is_named and "kind" not in forecaster.model.model_fields_set:
            message = "It has no kind, so it is a network. Set model.kind, to mlp if that is meant."
            self.findings.append(Finding("warning", "model", message))
        self.findings += schedule_findings(config.schedule, self.refits)
        self.findings += source_findings(*(each.plugin for each in recipe.fits))
        self.available = recipe.fields
        # Of refits that start in one month, the first has the least to learn from.
        for _, refits in groupby(self.refits, lambda refit: refit.train.start):
            check_trainable(panel, next(refits), recipe)


class RefitResults:
    """Keeps what is needed of each unit's result as it arrives, and lets the loadings go."""

    def __init__(self, model: Refits, panel: Panel) -> None:
        self._model, self._panel = model, panel
        self._keys: dict[Refit, str] = {}
        self._tables: dict[Refit, pl.DataFrame] = {}
        self._rows: dict[Refit, dict[str, Any]] = {}
        self._engines: set[str] = set()
        self._features: dict[Refit, list[str]] = {}
        self._sums: dict[int, Arrays] = {}
        self._drivers: dict[str, pl.DataFrame] = {}

    def forecast_jobs(self, graph: ForecastGraph) -> Iterator[Job]:
        for refit in self._model.refits:
            unit = graph.forecast(refit, self._model.recipe)
            self._keys[refit] = str(unit.key)
            yield unit, partial(self._take_forecasts, refit)

    def driver_jobs(self, graph: ForecastGraph) -> Iterator[Job]:
        """Importance in every refit, and the marginal effects in the last month."""
        recipe, refits, month = self._model.recipe, self._model.refits, self._model.months[-1]
        for refit in refits:
            yield graph.importance(refit, recipe), partial(self._sums.__setitem__, refit.test.start)
        yield graph.effects(refits[-1], recipe, month), partial(self._take_effects, month)

    def output(self, store: Store) -> ModelOutput:
        refits, recipe, start = self._model.refits, self._model.recipe, self._model.months.start
        health = pl.DataFrame([self._rows[refit] for refit in refits], schema=REFIT_SCHEMA)
        sources = [
            ForecastSource(
                range(max(refit.test.start, start), refit.test.stop),
                key,
                partial(_load_block, store, key),
            )
            for refit, key in self._keys.items()
        ]
        importance = importance_tables(self._panel.feature_names, dict(sorted(self._sums.items())))
        return ModelOutput(
            sources,
            pl.concat(self._tables[refit] for refit in refits),
            health,
            check_refits(health, recipe) + _other_engines(self._engines, recipe),
            {refit.name: key for refit, key in self._keys.items()},
            sorted(self._engines),
            [self._features[refit] for refit in refits],
            importance | self._drivers,
        )

    def _take_forecasts(self, refit: Refit, result: Arrays) -> None:
        stored = StoredBlock.from_arrays(result)
        # No built-in error reads the loadings, which would keep the driver busy.
        block = (stored if self._model.error.is_own else StoredBlock(stored.rows)).unpack()
        self._tables[refit] = backtest_table(block, self._model.error, self._panel)
        self._rows[refit] = describe_refit(self._panel, refit, self._model.recipe, result)
        self._features[refit] = [self._panel.feature_names[at] for at in result["model_columns"]]
        self._engines.add(str(result["model_engine"]))

    def _take_effects(self, month: int, result: Arrays) -> None:
        features = self._panel.feature_names
        self._drivers["marginal_effects"] = effects_table(features, month, result)


def _other_engines(engines: set[str], recipe: Recipe) -> list[Finding]:
    """The cache key has the driver's engine, and a cluster's workers may have had another."""
    own = recipe.model_class.engine_name(recipe.model)
    message = (
        f"Refits were trained with {', '.join(sorted(engines - {own}))}, and are cached as if by "
        f"the driver's {own}. Engines round differently, so an empty cache may give other numbers."
    )
    return [Finding("warning", "model", message)] if engines - {own} else []


def _load_block(store: Store, key: str) -> StoredBlock:
    arrays = store.get(key)
    if arrays is None:
        raise HalfwidthError(f"{store.path(key)} was lost during the run. Run the same command.")
    return StoredBlock.from_arrays(arrays)
