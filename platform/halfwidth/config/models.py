"""The ``models`` section, and each source of forecasts that a config comes to."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from halfwidth.config.base import ConfigPath
from halfwidth.config.forecast import ErrorMethod, ModelConfig, has_closed_form_only
from halfwidth.config.reading import ReadingConfig, Unit
from halfwidth.core.errors import did_you_mean

_LONGEST_NAME = 100


class NamedModel(ModelConfig):
    """A model to train, or a table of forecasts."""

    forecasts: ConfigPath | None = None
    """[A table of your own forecasts](strategies.md#your-own-forecasts), in place of training. The
    entry then takes no other key than ``forecast_unit``."""
    forecast_unit: Unit | None = None
    """The [unit](files.md#units) of that table. By default it follows
    ``data.reading.forecast_unit``."""
    error: ErrorMethod | None = None
    """This model's kind of standard error, in place of ``intervals.method``."""

    @model_validator(mode="after")
    def _a_table_stands_alone(self) -> Self:
        others = ", ".join(sorted(self.model_fields_set - {"forecasts", "forecast_unit"}))
        if self.forecasts is not None and others:
            raise ValueError(f"a table takes no other key than forecast_unit, but has {others}")
        if self.forecasts is None and self.forecast_unit is not None:
            raise ValueError("forecast_unit goes with a table, under `forecasts`")
        return self

    def optional_keys(self) -> Collection[str]:
        if self.forecasts is not None:
            return type(self).model_fields.keys()
        return {*super().optional_keys(), "forecasts", "forecast_unit", "error"}


@dataclass(frozen=True)
class Forecaster:
    """One of a run's models, whether the config has ``models``, ``model`` or ``forecasts``."""

    name: str
    is_named: bool  # whether it is under ``models``
    table: Path | None = None
    model: ModelConfig | None = None  # an average's parts are whole sections here
    error: str | None = None
    error_key: str = "intervals.method"
    unit: Unit | None = None  # of its table

    def reading(self, shared: ReadingConfig) -> ReadingConfig:
        return shared.model_copy(update={"forecast_unit": self.unit or shared.forecast_unit})

    def reword(self, message: str) -> str:
        """With this model's own keys in place of those that a lone model has."""
        if not self.is_named:
            return message
        own = f"models.{self.name}."
        message = re.sub(r"(?<![\w./-])model\.(?=[a-z])", lambda _: own, message)
        message = message.replace("Set intervals.method: analytic", f"Set {own}error: analytic")
        return message.replace("data.reading.forecast_unit", f"{own}forecast_unit")


def default_errors(raw: Any) -> Any:
    """Unless ``intervals.method`` is given, each model without a bootstrap gets the closed form."""
    if not isinstance(raw, dict) or not isinstance(models := raw.get("models"), dict):
        return raw
    if not isinstance(intervals := raw.get("intervals", {}), dict) or "method" in intervals:
        return raw
    closed = {
        name: {**section, "error": section.get("error") or "analytic"}
        for name, section in models.items()
        if has_closed_form_only(section) and not section.get("forecasts")
    }
    return {**raw, "models": models | closed}


def named_forecasters(models: Mapping[str, NamedModel], method: str) -> list[Forecaster]:
    """Raises ValueError for a name that cannot be one, or that leads nowhere."""
    forecasters = []
    for name, section in models.items():
        if not name.strip() or len(name) > _LONGEST_NAME or not name.isprintable():
            raise ValueError(
                f"models: {name[:_LONGEST_NAME]!r} cannot name a model; give 1 to "
                f"{_LONGEST_NAME} printable characters"
            )
        if section.forecasts is not None:
            forecasters.append(
                Forecaster(name, True, section.forecasts, unit=section.forecast_unit)
            )
            continue
        key = f"models.{name}.error" if section.error else "intervals.method"
        model = _with_parts(section, models, (name,))
        forecasters.append(Forecaster(name, True, None, model, section.error or method, key))
    return forecasters


def _with_parts(
    section: ModelConfig, models: Mapping[str, NamedModel], trail: tuple[str, ...]
) -> ModelConfig:
    key, parts = f"models.{trail[-1]}.of", []
    for part in section.of or ():
        if not isinstance(part, str):
            parts.append(_with_parts(part, models, trail))
        elif part not in models:
            raise ValueError(f"{key}: no model is named {part!r}.{did_you_mean(part, models)}")
        elif part in trail:
            raise ValueError(f"{key}: {part!r} would be a part of itself")
        elif models[part].forecasts is not None:
            raise ValueError(
                f"{key}: {part!r} is a table. An average's interval comes from its residuals in "
                "the training months, and a table has none there. Average models that the run "
                "trains, or write the average into a table"
            )
        else:
            parts.append(_with_parts(models[part], models, (*trail, part)))
    keys = {name: getattr(section, name) for name in ModelConfig.model_fields}
    keys["of"] = parts or None
    return ModelConfig.model_construct(section.model_fields_set & keys.keys(), **keys)
