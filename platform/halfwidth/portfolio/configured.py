"""An entry of ``strategies``, checked and ready to be simulated."""

import inspect
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from halfwidth.config.backtest import BacktestConfig
from halfwidth.config.models import Forecaster
from halfwidth.config.portfolio import StrategyConfig, StrategyOptions
from halfwidth.core.errors import InputError
from halfwidth.core.plugins import Plugin
from halfwidth.core.plugins.snapshot import Snapshot
from halfwidth.forecast.uncertainty.kind import ErrorKind
from halfwidth.forecast.uncertainty.select import resolve_error
from halfwidth.portfolio.parameters import (
    build_dataclass,
    build_plugin,
    check_fields,
    field_names,
    fields_of,
    parameters_of,
)
from halfwidth.portfolio.state import is_immutable
from halfwidth.portfolio.strategy import STRATEGY_PLUGINS, Strategy

NEEDS = ("se", "size", "covariance", "forecast_covariance")
NEEDS_RULE = f"needs must be a tuple drawn from {NEEDS}, data.keep and data.features"
_KEYS = ("model", *StrategyConfig.model_fields, *StrategyOptions.model_fields)


@dataclass(frozen=True, eq=False)
class ConfiguredStrategy:
    """All that a worker needs to build the strategy. It holds no object of a user's class."""

    position: int  # among the config's strategies
    config: StrategyConfig
    options: StrategyOptions
    plugin: Plugin
    version: str  # of the plugin, when it was checked
    given: dict[str, Any]  # the keys that fill its fields
    parameters: dict[str, Any]  # all its fields
    needs: tuple[str, ...]
    error: ErrorKind | None
    first_test: int
    forecaster: Forecaster

    @classmethod
    def of(cls, config: BacktestConfig, position: int) -> Self:
        """An InputError's message starts with the key at fault."""
        entry = config.strategies[position]
        plugin, given = Plugin.find(entry.use, STRATEGY_PLUGINS), dict(entry.model_extra or {})
        kind = strategy_class(plugin)
        forecaster = config.forecaster_of(position)
        _take_model_key(given, kind, forecaster)
        ours = (given.keys() & StrategyOptions.model_fields.keys()) - set(field_names(kind))
        options = build_dataclass(StrategyOptions, {key: given.pop(key) for key in sorted(ours)})
        strategy = build_plugin(plugin, kind, given, _KEYS)
        if plugin.instance() is not None:
            check_fields(strategy)
        needs = strategy.needs
        if isinstance(needs, str) or not all(isinstance(need, str) for need in needs):
            raise InputError(f"use: {kind.__name__}.{NEEDS_RULE}.")
        named = entry.error or forecaster.error
        error = resolve_error(named) if named else None
        return cls(
            position, entry, options, plugin, plugin.strict_version, given,
            parameters_of(strategy), tuple(needs), error, config.schedule.first_test, forecaster,
        )  # fmt: skip

    @property
    def name(self) -> str:
        return self.config.name

    @property
    def model(self) -> str:
        return self.forecaster.name

    @property
    def market(self) -> tuple[str, str | None]:
        """Strategies with the same one see the same assets and forecasts."""
        return self.model, self.config.universe

    @property
    def uses_intervals(self) -> bool:
        return "se" in self.needs or "forecast_covariance" in self.needs

    @property
    def is_held_out(self) -> bool:
        return self.options.scale == "held_out"

    @property
    def can_keep_state(self) -> bool:
        """False if its class is frozen and nothing in it can be changed in place."""
        return not is_immutable(self.build())

    @property
    def description(self) -> str:
        """A class may have a ``describe`` that means something else, and must still run."""
        rule = self.build()
        with suppress(Exception):
            if isinstance(text := rule.describe(), str):
                return text
        return Strategy.describe(rule)

    def build(self) -> Strategy:
        return build_plugin(self.plugin, strategy_class(self.plugin), self.given)

    def rebalances(self, month: int) -> bool:
        return (month - self.first_test) % self.options.rebalance_months == 0

    def describe(self) -> dict[str, Any]:
        """Its entry in the manifest."""
        options = self.options.model_dump(include={"rebalance_months", "scale"})
        return {
            **self.config.model_dump(include={"name", "use", "universe"}),
            **({"model": self.model} if self.forecaster.is_named else {}),
            **({"hash": self.plugin.version} if isinstance(self.plugin, Snapshot) else {}),
            "error": self.error and self.error.name,
            **{key: value for key, value in options.items() if key not in self.parameters},
            "uses_intervals": self.uses_intervals,
            "parameters": self.parameters,
        }


def _take_model_key(given: dict[str, Any], kind: type[Strategy], forecaster: Forecaster) -> None:
    """Without ``models``, a class that has a field of that name keeps the key."""
    has_field = "model" in field_names(kind)
    if "model" not in given or (has_field and not forecaster.is_named):
        return
    if has_field:
        raise InputError(
            f"model: it names one of `models`, but is also a field of {kind.__name__}. Rename the "
            "field."
        )
    if not forecaster.is_named:
        raise InputError("model: it names one of `models`, and the config has no such section.")
    del given["model"]


def strategy_class(plugin: Plugin) -> type[Strategy]:
    found = plugin.load()
    if not (isinstance(found, type) and issubclass(found, Strategy)):
        raise InputError(f"use: {plugin.name} must be a subclass of halfwidth.Strategy.")
    if inspect.isabstract(found):
        raise InputError(f"use: {plugin.name} must define weights(self, view).")
    if taken := [name for name in fields_of(found) if name in StrategyConfig.model_fields]:
        raise InputError(
            f"use: {plugin.name} has a field {taken[0]!r}, a key that the config keeps for "
            "itself. Rename the field."
        )
    return found
