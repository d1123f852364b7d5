"""The whole config of a backtest."""

from collections.abc import Collection
from typing import Any, Self

from pydantic import Field, NonNegativeInt, model_validator

from halfwidth.config.base import ConfigPath, SparseSection
from halfwidth.config.data import DataConfig
from halfwidth.config.evaluation import EvaluationConfig
from halfwidth.config.forecast import (
    IntervalsConfig,
    ModelConfig,
    ScheduleConfig,
    default_error,
    model_label,
)
from halfwidth.config.models import Forecaster, NamedModel, default_errors, named_forecasters
from halfwidth.config.portfolio import (
    CostsConfig,
    CovarianceConfig,
    StrategyConfig,
    UniverseConfig,
    distinct_names,
)
from halfwidth.core.errors import did_you_mean


class BacktestConfig(SparseSection):
    name: str = Field("backtest", min_length=1, max_length=200)
    seed: NonNegativeInt = 0
    data: DataConfig
    schedule: ScheduleConfig
    model: ModelConfig = ModelConfig()
    models: dict[str, NamedModel] | None = Field(None, min_length=1)
    intervals: IntervalsConfig = IntervalsConfig()
    forecasts: ConfigPath | None = None
    covariance: CovarianceConfig = CovarianceConfig()
    costs: CostsConfig = CostsConfig()
    universes: dict[str, UniverseConfig] = Field(default_factory=dict)
    strategies: list[StrategyConfig] = Field(min_length=1)
    evaluation: EvaluationConfig = EvaluationConfig()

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

    def forecaster_of(self, strategy: StrategyConfig) -> Forecaster:
        """Without ``models``, a key ``model`` can only be a field of the strategy's own."""
        named = {each.name: each for each in self.forecasters}
        wanted = (strategy.model_extra or {}).get("model") if self.models else None
        if wanted is not None and str(wanted) not in named:
            raise ValueError(
                f"strategies[{self.strategies.index(strategy)}].model: {wanted!r} is not defined "
                f"under models.{did_you_mean(str(wanted), named)}"
            )
        return next(iter(named.values())) if wanted is None else named[str(wanted)]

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
                f"{key}: `models` takes its place. Move it under a name in `models`, or remove it"
            )
        return self

    @model_validator(mode="after")
    def _names_resolve(self) -> Self:
        names = distinct_names(self.strategies)
        for position, strategy in enumerate(self.strategies):
            self.forecaster_of(strategy)
            if strategy.universe is not None and strategy.universe not in self.universes:
                raise ValueError(
                    f"strategies[{position}].universe: {strategy.universe!r} is not defined under "
                    f"universes.{did_you_mean(strategy.universe, self.universes)}"
                )
        benchmark = self.evaluation.benchmark
        if benchmark is not None and benchmark not in names:
            raise ValueError(
                f"evaluation.benchmark: no strategy is named {benchmark!r}."
                f"{did_you_mean(benchmark, names)}"
            )
        return self
