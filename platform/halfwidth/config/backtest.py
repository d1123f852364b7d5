"""The whole config of a backtest."""

from typing import Any, Self

from pydantic import Field, NonNegativeInt, model_validator

from halfwidth.config.base import ConfigPath, Section
from halfwidth.config.data import DataConfig
from halfwidth.config.evaluation import EvaluationConfig
from halfwidth.config.forecast import IntervalsConfig, ModelConfig, ScheduleConfig, default_error
from halfwidth.config.portfolio import (
    CostsConfig,
    CovarianceConfig,
    StrategyConfig,
    UniverseConfig,
    distinct_names,
)
from halfwidth.core.errors import did_you_mean


class BacktestConfig(Section):
    name: str = Field("backtest", min_length=1, max_length=200)
    seed: NonNegativeInt = 0
    data: DataConfig
    schedule: ScheduleConfig
    model: ModelConfig = ModelConfig()
    intervals: IntervalsConfig = IntervalsConfig()
    forecasts: ConfigPath | None = None
    covariance: CovarianceConfig = CovarianceConfig()
    costs: CostsConfig = CostsConfig()
    universes: dict[str, UniverseConfig] = Field(default_factory=dict)
    strategies: list[StrategyConfig] = Field(min_length=1)
    evaluation: EvaluationConfig = EvaluationConfig()

    @model_validator(mode="before")
    @classmethod
    def _error_suits_model(cls, raw: Any) -> Any:
        return default_error(raw)

    @model_validator(mode="after")
    def _names_resolve(self) -> Self:
        names = distinct_names(self.strategies)
        for position, strategy in enumerate(self.strategies):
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
