"""The whole config of a backtest."""

from collections.abc import Collection
from typing import Any, Self

from pydantic import Field, NonNegativeInt, model_validator

from halfwidth.config.base import ConfigPath, SparseSection
from halfwidth.config.costs import CostsConfig
from halfwidth.config.covariance import CovarianceConfig
from halfwidth.config.data import DataConfig
from halfwidth.config.evaluation import INDEX, EvaluationConfig
from halfwidth.config.forecast import (
    IntervalsConfig,
    ModelConfig,
    ScheduleConfig,
    default_error,
    model_label,
)
from halfwidth.config.models import Forecaster, NamedModel, default_errors, named_forecasters
from halfwidth.config.portfolio import StrategyConfig, UniverseConfig, distinct_names
from halfwidth.core.errors import InputError, did_you_mean


class BacktestConfig(SparseSection):
    name: str = Field("backtest", min_length=1, max_length=200)
    """Names the MLflow run and the default folder, ``runs/NAME``."""
    seed: NonNegativeInt = 0
    """Seeds everything that is random, such as networks, trees and bootstraps."""
    data: DataConfig
    """Which files to read, and how to turn them into a [panel](data.md)."""
    schedule: ScheduleConfig
    """Which months are tested, and when the model is trained again."""
    model: ModelConfig = ModelConfig()
    """The model that forecasts each asset's return."""
    models: dict[str, NamedModel] | None = Field(None, min_length=1)
    """[Several models](comparing-models.md) to compare, in place of ``model`` or ``forecasts``."""
    intervals: IntervalsConfig = IntervalsConfig()
    """How each forecast's standard error and confidence interval are found."""
    forecasts: ConfigPath | None = None
    """[A table of your own forecasts](strategies.md#your-own-forecasts), in place of training."""
    covariance: CovarianceConfig = CovarianceConfig()
    """The [risk model](risk.md) that the optimisers use."""
    costs: CostsConfig = CostsConfig()
    """What every strategy [pays](costs.md) to trade and to sell short. By default it pays
    nothing."""
    universes: dict[str, UniverseConfig] = Field(default_factory=dict)
    """Named [sets of assets](strategies.md#universes), to which a strategy can be limited."""
    strategies: list[StrategyConfig] = Field(min_length=1)
    """The [rules](strategies.md) that turn forecasts into portfolios."""
    evaluation: EvaluationConfig = EvaluationConfig()
    """How the strategies and forecasts are [judged](evaluation.md)."""

    @property
    def forecasters(self) -> list[Forecaster]:
        if self.models:
            return named_forecasters(self.models, self.intervals.method)
        if self.forecasts is not None:
            return [Forecaster("forecasts", False, table=self.forecasts)]
        name = model_label(self.model.kind, self.model.use)
        return [Forecaster(name, False, model=self.model, error=self.intervals.method)]

    @property
    def trains(self) -> bool:
        return any(each.model for each in self.forecasters)

    @property
    def index_is_benchmark(self) -> bool:
        """A strategy of that name comes first."""
        names = [each.name for each in self.strategies]
        return self.evaluation.benchmark == INDEX and INDEX not in names

    def forecaster(self, name: str | None, key: str) -> Forecaster:
        """By default the first. ``key`` is where the name was given."""
        named = {each.name: each for each in self.forecasters}
        if name is not None and name not in named:
            hint = did_you_mean(name, named) or f" The config has {', '.join(named)}."
            raise InputError(f"{key}: no model is named {name!r}.{hint}")
        return named[next(iter(named)) if name is None else name]

    def forecaster_of(self, position: int) -> Forecaster:
        """That of a strategy. Without ``models``, its key ``model`` can only be its own field."""
        name = (self.strategies[position].model_extra or {}).get("model") if self.models else None
        key = f"strategies[{position}].model"
        return self.forecaster(None if name is None else str(name), key)

    def optional_keys(self) -> Collection[str]:
        return ("model", "forecasts") if self.models else ("models",)

    @model_validator(mode="before")
    @classmethod
    def _error_suits_model(cls, raw: Any) -> Any:
        return default_errors(default_error(raw))

    @model_validator(mode="after")
    def _models_stand_alone(self) -> Self:
        if self.models and (self.forecasts is not None or "model" in self.model_fields_set):
            key = "model" if self.forecasts is None else "forecasts"
            raise ValueError(
                f"{key}: `models` takes its place. Put it under a name there, as in "
                f"models.{next(iter(self.models))}"
            )
        tables = [name for name, each in (self.models or {}).items() if each.forecasts]
        if len(tables) > 1 and self.data.reading.forecast_unit:
            raise ValueError(
                f"data.reading.forecast_unit: it would hold for all {len(tables)} tables, whose "
                f"units may differ. Give each its own, as in models.{tables[0]}.forecast_unit"
            )
        return self

    @model_validator(mode="after")
    def _capacity_has_impact(self) -> Self:
        if self.costs.impact is None and not self.evaluation.is_default("capacity"):
            raise ValueError(
                "evaluation.capacity: without market impact, capital changes nothing. Add "
                "costs.impact, as in {capital: 1e8}, or remove this key"
            )
        return self

    @model_validator(mode="after")
    def _names_resolve(self) -> Self:
        names = distinct_names(self.strategies)
        for position, strategy in enumerate(self.strategies):
            try:
                self.forecaster_of(position)
            except InputError as error:
                raise ValueError(str(error)) from None
            if strategy.universe is not None and strategy.universe not in self.universes:
                raise ValueError(
                    f"strategies[{position}].universe: {strategy.universe!r} is not defined under "
                    f"universes.{did_you_mean(strategy.universe, self.universes)}"
                )
        benchmark = self.evaluation.benchmark
        known = [*names, *([INDEX] if self.evaluation.index else [])]
        if benchmark is not None and benchmark not in known:
            hint = did_you_mean(benchmark, known)
            if benchmark == INDEX:
                hint = " To test against an index, set evaluation.index."
            raise ValueError(f"evaluation.benchmark: no strategy is named {benchmark!r}.{hint}")
        return self
