"""From a study's config to each world, and the model that is tried in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import model_validator

from halfwidth.config.backtest import BacktestConfig
from halfwidth.config.base import Section
from halfwidth.config.coverage import CoverageConfig, WorldConfig, WorldKind
from halfwidth.config.forecast import IntervalsConfig, ModelConfig, default_error
from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.data.dataset import load_dataset
from halfwidth.forecast.preparation import build_recipe, check_trainable
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.schedule import months_with_targets
from halfwidth.forecast.source import source_findings
from halfwidth.forecast.uncertainty.kind import ErrorKind
from halfwidth.forecast.uncertainty.select import resolve_error
from halfwidth.pipeline.forecasts.duration import RefitSeconds
from halfwidth.workflows.coverage.history import World
from halfwidth.workflows.coverage.own_panel import OwnPanelWorld
from halfwidth.workflows.coverage.replication import plan_last_month
from halfwidth.workflows.coverage.worlds import SyntheticWorld


@dataclass(frozen=True)
class _Size:
    assets: int = 200
    months: int = 240
    characteristics: int = 6
    validation_months: int = 60
    autocorrelation: float = 0.0


_SIZES: dict[WorldKind, _Size] = {
    "paper": _Size(assets=500, months=240, characteristics=80, validation_months=0),
    "serial_factors": _Size(autocorrelation=0.2),
    "unbalanced": _Size(assets=300),
    "short_history": _Size(assets=500, months=120, validation_months=60),
    "wide_weak": _Size(assets=500, characteristics=123),
    "wide_strong": _Size(assets=500, characteristics=123),
}


class _Method(Section):
    model: ModelConfig
    intervals: IntervalsConfig

    @model_validator(mode="before")
    @classmethod
    def _error_suits_model(cls, raw: Any) -> Any:
        return default_error(raw)


@dataclass(frozen=True)
class Design:
    name: str
    kind: WorldKind
    world: World
    recipe: Recipe
    error: ErrorKind
    validation_months: int
    replications: int
    sizes: dict[str, int]
    seconds: float  # roughly, for one replication
    findings: Sequence[Finding] = ()  # of the user's own panel and plugins


def plan_designs(config: CoverageConfig, cache: Path | None) -> list[Design]:
    """Raises InputError for whatever would stop a replication later."""
    designs = []
    for position, world in enumerate(config.worlds):
        try:
            designs.append(_design(world, config, cache))
        except InputError as error:
            raise InputError(f"worlds[{position}] ({world.name}): {error}") from error
    return designs


def _design(settings: WorldConfig, config: CoverageConfig, cache: Path | None) -> Design:
    layers: list[BacktestConfig | CoverageConfig | WorldConfig] = [config, settings]
    world: World
    findings: list[Finding] = []
    if settings.kind == "own_panel":
        assert config.backtest is not None
        backtest = load_config(config.backtest)
        dataset = load_dataset(backtest, cache)
        panel, findings = dataset.panel, dataset.findings
        months, usual = len(months_with_targets(panel)), backtest.schedule.validation_months
        if (rolling := backtest.schedule.train_months) is not None:
            months = min(months, rolling + _validation(settings, usual))
        months = settings.months or months
        world = OwnPanelWorld.around(panel, months)
        layers.insert(0, _first_model(backtest))
    else:
        given = settings.model_dump(include=set(vars(_Size())), exclude_none=True)
        size = _Size(**{**vars(_SIZES.get(settings.kind, _Size())), **given})
        months, usual = size.months, size.validation_months
        world = SyntheticWorld(
            settings.kind, size.assets, months, size.characteristics, size.autocorrelation
        )
    validation = _validation(settings, usual)
    if months - validation < 2:
        raise InputError(
            f"{validation} of its {months} months validate, which leaves too few to train on. "
            "Raise months or lower validation_months."
        )

    recipe, error = _method(layers)
    findings = [*findings, *source_findings(*(each.plugin for each in recipe.fits), error.source)]
    history = next(world.draws(np.random.default_rng(0)))
    refit = plan_last_month(history, recipe, validation)
    check_trainable(history.panel, refit, recipe)
    sizes = {
        "assets": len(history.truth[history.panel.rows(refit.test)]),
        "months": months,
        "validation_months": validation,
        "characteristics": len(history.panel.feature_names),
    }
    costs = RefitSeconds(history.panel, refit, recipe)
    seconds = costs.total + costs.gram(refit.window) / config.share_characteristics
    return Design(
        settings.name, settings.kind, world, recipe, error, validation,
        settings.replications or config.replications, sizes, seconds, findings,
    )  # fmt: skip


def _first_model(backtest: BacktestConfig) -> BacktestConfig:
    """As a config with that one model. Of a table it keeps nothing."""
    trained = [each for each in backtest.forecasters if each.model]
    if not backtest.models or not trained:
        return backtest
    intervals = backtest.intervals
    if (error := trained[0].error) != intervals.method:
        intervals = intervals.model_copy(update={"method": error})
    return backtest.model_copy(update={"model": trained[0].model, "intervals": intervals})


def _validation(settings: WorldConfig, usual: int) -> int:
    return usual if settings.validation_months is None else settings.validation_months


def _method(
    layers: list[BacktestConfig | CoverageConfig | WorldConfig],
) -> tuple[Recipe, ErrorKind]:
    """Each layer's keys override those of the layers before it."""
    raw: dict[str, dict[str, Any]] = {"model": {}, "intervals": {}}
    for layer in layers:
        for name, section in raw.items():
            section |= getattr(layer, name).model_dump(mode="json", exclude_unset=True)
    method = load_config(raw, schema=_Method)
    error = resolve_error(method.intervals.method, "intervals.method")
    return build_recipe(method.model, method.intervals, 0, {"intervals.method": error}), error
