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
    """Which [simulated market](coverage.md#worlds) it is. ``own_panel`` is [built around your
    data](coverage.md#on-your-own-data)."""
    name: str = Field("world", pattern=r"^\w[\w-]{0,59}$")
    """Names the world's rows and files, in up to 60 letters, digits, ``_`` and ``-``."""
    replications: int | None = Field(None, ge=2, le=100_000)
    """How many histories of this world to simulate, in place of the study's number."""
    assets: int | None = Field(None, ge=10)
    """How many assets it has. ``own_panel`` takes them from your data."""
    months: int | None = Field(None, ge=12, le=2400)
    """How many months a history has, with the validation months."""
    characteristics: int | None = Field(None, ge=3)
    """How many characteristics each asset has. ``ties`` needs 6 or more, and ``own_panel`` takes
    them from your data."""
    validation_months: NonNegativeInt | None = None
    """How many of the last months choose the model's settings."""
    autocorrelation: float | None = Field(None, gt=-1, lt=1)
    """For ``serial_factors``, the correlation of a factor's return with that of the month
    before."""
    model: ModelConfig = ModelConfig()
    """Keys that replace those of the study's ``model`` in this world."""
    intervals: IntervalsConfig = IntervalsConfig()
    """Keys that replace those of the study's ``intervals`` in this world."""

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
    """Names the study's MLflow run and its default folder."""
    seed: NonNegativeInt = 0
    """Seeds the simulated histories and the models."""
    replications: int = Field(200, ge=2, le=100_000)
    """How many histories of each world to simulate. Each costs one refit."""
    wrong_scheme_replications: NonNegativeInt = 50
    """How many of the histories also try [two wrong bootstraps](coverage.md#the-papers-simulation),
    for comparison."""
    share_characteristics: int = Field(1, ge=1, le=100)
    """How many histories share one draw of the characteristics, which saves time. The study's
    standard errors allow for the sharing."""
    fdr: float = Field(0.05, gt=0, lt=1)
    """The [false-discovery rate](strategies.md#false-discovery-rules) at which the forecasts are
    tested for being positive."""
    backtest: ConfigPath | None = None
    """The config of a backtest, which gives ``own_panel`` its data, model and intervals."""
    model: ModelConfig = ModelConfig()
    """The model to judge."""
    intervals: IntervalsConfig = IntervalsConfig()
    """The standard errors to judge."""
    worlds: list[WorldConfig] = Field(min_length=1)
    """The simulated markets to try."""
    strategies: list[StrategyConfig] = Field(default_factory=list)
    """Strategies to backtest in each history, so as to [judge their
    bands](evaluation.md#does-the-band-hold-the-truth). They take no ``universe``."""
    test_months: int = Field(120, ge=1)
    """How many of each world's last months the ``strategies`` are tested on."""
    covariance: CovarianceConfig = CovarianceConfig()
    """The risk model of the ``strategies``. Unless you set its window, that is no longer than the
    months before the test."""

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
