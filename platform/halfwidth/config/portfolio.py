"""The ``covariance``, ``costs``, ``universes`` and ``strategies`` sections."""

from typing import Literal

from pydantic import ConfigDict, Field, NonNegativeFloat, PositiveInt

from halfwidth.config.base import PluginName, Section
from halfwidth.config.forecast import ErrorMethod


class CovarianceConfig(Section):
    kind: Literal["poet", "ledoit_wolf", "sample"] = "poet"
    window_months: int = Field(240, ge=2)


class CostsConfig(Section):
    trade_bps: NonNegativeFloat = 0.0
    trade_bps_column: str | None = None
    borrow_bps: NonNegativeFloat = 0.0


class UniverseConfig(Section):
    largest: PositiveInt | None = None
    min_size_quantile: float | None = Field(None, ge=0, lt=1)
    history_months: PositiveInt | None = None


class StrategyConfig(Section):
    """Keys beyond these fill the fields of the strategy's dataclass."""

    model_config = ConfigDict(extra="allow")

    name: str
    use: PluginName
    universe: str | None = None
    error: ErrorMethod | None = None
