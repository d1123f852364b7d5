"""The config of a coverage study."""

from collections import Counter
from typing import Any, Literal, Self, get_args

from pydantic import Field, NonNegativeInt, model_validator

from halfwidth.config.base import ConfigPath, Section
from halfwidth.config.covariance import CovarianceConfig
from halfwidth.config.forecast import IntervalsConfig, ModelConfig
from halfwidth.config.portfolio import StrategyConfig, distinct_names

WorldKind = Literal[
    "paper", "stocks", "fat_tails", "serial_factors", "unbalanced", "short_history", "no_premium",
    "ties", "wide_weak", "wide_strong", "decay", "own_panel",
]  # fmt: skip
TIED_WORLD_WIDTH = 6  # three that matter, and three that are tied


class WorldConfig(Section):
    """A size that is left out takes the kind's own; see ``coverage.design``."""

    kind: WorldKind
    name: str = Field("world", pattern=r"^\w[\w-]{0,59}$")  # it names files
    replications: int | None = Field(None, ge=2, le=100_000)  # in place of the study's
    assets: int | None = Field(None, ge=10)
    months: int | None = Field(None, ge=12, le=2400)
    characteristics: int | None = Field(None, ge=3)
    validation_months: NonNegativeInt | None = None
    autocorrelation: float | None = Field(None, gt=-1, lt=1)
    model: ModelConfig = ModelConfig()
    intervals: IntervalsConfig = IntervalsConfig()

    @model_validator(mode="before")
    @classmethod
    def _named_after_its_kind(cls, raw: Any) -> Any:
        if isinstance(raw, dict) and raw.get("kind") in get_args(WorldKind):
            return {"name": raw["kind"], **raw}
        return raw

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        if self.kind == "own_panel" and (self.assets or self.characteristics):
            raise ValueError("own_panel takes its assets and characteristics from the backtest")
        if self.kind == "ties" and (self.characteristics or TIED_WORLD_WIDTH) < TIED_WORLD_WIDTH:
            raise ValueError(f"kind: ties needs {TIED_WORLD_WIDTH} characteristics or more")
        if self.kind != "serial_factors" and self.autocorrelation is not None:
            raise ValueError("autocorrelation goes with kind: serial_factors")
        return self


class CoverageConfig(Section):
    name: str = Field("coverage", min_length=1, max_length=200)
    seed: NonNegativeInt = 0
    replications: int = Field(200, ge=2, le=100_000)
    wrong_scheme_replications: NonNegativeInt = 50
    share_characteristics: int = Field(1, ge=1, le=100)
    fdr: float = Field(0.05, gt=0, lt=1)
    backtest: ConfigPath | None = None
    model: ModelConfig = ModelConfig()
    intervals: IntervalsConfig = IntervalsConfig()
    worlds: list[WorldConfig] = Field(min_length=1)
    # These are backtested over each world's last ``test_months``.
    strategies: list[StrategyConfig] = Field(default_factory=list)
    test_months: int = Field(120, ge=1)
    covariance: CovarianceConfig = CovarianceConfig()

    @model_validator(mode="before")
    @classmethod
    def _is_no_backtest(cls, raw: Any) -> Any:
        if isinstance(raw, dict) and "worlds" not in raw and "strategies" in raw:
            raise ValueError(
                "this is a backtest's config. To measure coverage on its data, write another with "
                "`backtest: THIS_FILE` and `worlds: [{kind: own_panel}]`; see docs/coverage.md"
            )
        return raw

    @model_validator(mode="after")
    def _worlds_can_be_built(self) -> Self:
        names = Counter(world.name.casefold() for world in self.worlds)
        for position, world in enumerate(self.worlds):
            if names[world.name.casefold()] > 1:
                raise ValueError(
                    f"worlds[{position}].name: two worlds are named {world.name!r}; "
                    "give each its own name"
                )
            if world.kind == "own_panel" and self.backtest is None:
                raise ValueError(
                    f"worlds[{position}].kind: own_panel needs data; add backtest: with the path "
                    "of a backtest's config"
                )
        return self

    @model_validator(mode="after")
    def _strategies_can_be_held(self) -> Self:
        for key in () if self.strategies else ("test_months", "covariance"):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key}: it goes with strategies; add some, or remove it")
        distinct_names(self.strategies)
        for position, strategy in enumerate(self.strategies):
            if strategy.universe is not None:
                raise ValueError(
                    f"strategies[{position}].universe: in a coverage study a strategy may hold "
                    "every asset; remove the key"
                )
        return self
