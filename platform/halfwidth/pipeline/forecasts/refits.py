"""The forecast stage: the walk-forward refits, or a user's own table in their place."""

from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import Protocol

import polars as pl

from halfwidth.config.backtest import BacktestConfig
from halfwidth.core.errors import HalfwidthError
from halfwidth.core.findings import Finding
from halfwidth.core.store import Store
from halfwidth.data.panel import Panel
from halfwidth.forecast.block import ForecastBlock
from halfwidth.forecast.health import REFIT_SCHEMA, check_refits, describe_refit
from halfwidth.forecast.preparation import build_recipe, check_trainable, recipe_findings
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.schedule import plan_refits, schedule_findings, tested_months
from halfwidth.forecast.source import source_findings
from halfwidth.forecast.table import backtest_table
from halfwidth.forecast.uncertainty.kind import ErrorKind
from halfwidth.forecast.uncertainty.select import resolve_error
from halfwidth.pipeline.forecasts.duration import RefitSeconds
from halfwidth.pipeline.forecasts.source import ForecastSource
from halfwidth.pipeline.forecasts.units import ForecastGraph, gram_spans
from halfwidth.runtime.units import Executor, Shared


@dataclass(frozen=True)
class ForecastOutput:
    sources: list[ForecastSource]
    table: pl.DataFrame
    refits: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=REFIT_SCHEMA))
    findings: list[Finding] = field(default_factory=list)
    stored: dict[str, str] = field(default_factory=dict)  # each refit's name, with its cache key
    engines: list[str] = field(default_factory=list)


class ForecastStage(Protocol):
    """Building one checks all that it can; ``run`` does the work."""

    months: range
    available: set[str]  # the fields that its ForecastBlocks will have
    error: ErrorKind | None  # that of its table; None for a user's own ``se``
    findings: list[Finding]

    def run(self, panel: Shared, executor: Executor, store: Store) -> ForecastOutput: ...


class Refits:
    def __init__(self, config: BacktestConfig, panel: Panel, months: range | None = None) -> None:
        names = {f"strategies[{at}].error": each.error for at, each in enumerate(config.strategies)}
        names = {"intervals.method": config.intervals.method, **names}
        errors = {key: resolve_error(name, key) for key, name in names.items() if name}
        self.error: ErrorKind | None = errors["intervals.method"]
        self.months = tested_months(config.schedule, panel) if months is None else months
        self.recipe = build_recipe(config.model, config.intervals, config.seed, errors)
        self.refits = plan_refits(config.schedule, self.recipe.window, panel, self.months)
        self.findings = recipe_findings(self.recipe, self.refits[0], errors.values())
        self.findings += schedule_findings(config.schedule, self.refits)
        self.findings += source_findings(self.recipe.plugin)
        self.available = self.recipe.fields
        self.first_test = config.schedule.first_test
        # Of refits that start in one month, the first has the least to learn from.
        for _, refits in groupby(self.refits, lambda refit: refit.train.start):
            check_trainable(panel, next(refits), self.recipe)

    def run(self, panel: Shared, executor: Executor, store: Store) -> ForecastOutput:
        graph = ForecastGraph(panel, self.first_test)
        refits = {graph.forecast(refit, self.recipe): refit for refit in self.refits}
        tables, rows, engines = {}, {}, set()
        for unit, result in executor.run(list(refits)):
            block = ForecastBlock.from_arrays(result)
            tables[unit] = backtest_table(block, self.error, panel.value)
            rows[unit] = describe_refit(panel.value, refits[unit], self.recipe, result)
            engines.add(str(result["model_engine"]))

        health = pl.DataFrame([rows[unit] for unit in refits], schema=REFIT_SCHEMA)
        stored = {refit.name: str(unit.key) for unit, refit in refits.items()}
        sources = [
            ForecastSource(
                range(max(refit.test.start, self.months.start), refit.test.stop),
                stored[refit.name],
                partial(_load_block, store, stored[refit.name]),
            )
            for refit in self.refits
        ]
        table = pl.concat(tables[unit] for unit in refits)
        findings = check_refits(health, self.recipe) + _other_engines(engines, self.recipe)
        return ForecastOutput(sources, table, health, findings, stored, sorted(engines))


def _other_engines(engines: set[str], recipe: Recipe) -> list[Finding]:
    """The cache key has the driver's engine, and a cluster's workers may have had another."""
    own = recipe.model_class.engine_name(recipe.model)
    message = (
        f"Refits were trained with {', '.join(sorted(engines - {own}))}, and are cached as if by "
        f"the driver's {own}. Engines round differently, so an empty cache may give other numbers."
    )
    return [Finding("warning", "model", message)] if engines - {own} else []


def _load_block(store: Store, key: str) -> ForecastBlock:
    arrays = store.get(key)
    if arrays is None:
        raise HalfwidthError(f"{store.path(key)} was lost during the run. Run the same command.")
    return ForecastBlock.from_arrays(arrays)


def estimate_seconds(stage: ForecastStage, panel: Panel) -> float:
    """Roughly the core-seconds of the forecast stage, with nothing cached."""
    if not isinstance(stage, Refits):
        return 0.0
    seconds = [RefitSeconds(panel, refit, stage.recipe) for refit in stage.refits]
    samples = [refit.window for refit in stage.refits]
    samples += [refit.train for refit in stage.refits if stage.recipe.model_class.uses_gram]
    spans = {span for each in samples for span in gram_spans(each, stage.first_test)}
    return sum(each.total for each in seconds) + sum(map(seconds[0].gram, spans))
