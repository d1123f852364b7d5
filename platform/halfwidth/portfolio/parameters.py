"""A strategy's class, and its dataclass fields filled from the config."""

import dataclasses
import inspect
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from pydantic import PydanticUserError, TypeAdapter, ValidationError
from pydantic_core import to_jsonable_python

from halfwidth.config.portfolio import StrategyConfig
from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.core.plugins import Plugin
from halfwidth.portfolio.strategy import Strategy

NEEDS = ("se", "size", "covariance", "forecast_covariance")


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


def fields_of(kind: Any) -> dict[str, dataclasses.Field[Any]]:
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return {field.name: field for field in fields if field.init}


def build_strategy(kind: type[Strategy], given: Mapping[str, Any]) -> Strategy:
    """An InputError's message starts with the key at fault."""
    for key in given:
        if key not in fields_of(kind):
            raise InputError(f"{key}: {_unknown(key, kind, StrategyConfig.model_fields)}")
    try:
        strategy = _adapter(kind).validate_python(given) if fields_of(kind) else kind()
    except ValidationError as error:
        raise InputError(_explain(error, kind, given)) from error
    except PydanticUserError as error:
        problem = error.message.splitlines()[0]
        raise InputError(f"use: cannot read the fields of {kind.__name__}: {problem}") from error
    except Exception as error:
        raise InputError(
            f"use: building {kind.__name__} failed: {type(error).__name__}: {error}"
        ) from error
    if isinstance(strategy.needs, str) or not set(strategy.needs) <= set(NEEDS):
        raise InputError(f"use: {kind.__name__}.needs must be a tuple drawn from {NEEDS}.")
    for key in _truths_read_as_numbers(given, strategy):
        raise InputError(f"{key}: should be a number, but is true or false.")
    return strategy


def parameters_of(strategy: Strategy) -> dict[str, Any]:
    """Every field, defaults too, as JSON values."""
    values = {name: getattr(strategy, name) for name in fields_of(strategy)}
    return dict(to_jsonable_python(values, fallback=repr, inf_nan_mode="strings"))


@cache
def _adapter(kind: type[Strategy]) -> TypeAdapter[Strategy]:
    return TypeAdapter(kind)


def _unknown(key: str, kind: Any, also: Any = ()) -> str:
    name, known = getattr(kind, "__name__", type(kind).__name__), list(fields_of(kind))
    if key not in known and key in getattr(kind, "__annotations__", {}):
        return f"unknown key. If it is a field of {name}, put @dataclass(frozen=True) on the class."
    listing = f" {name} takes {', '.join(known) or 'no parameters'}."
    for field in fields_of(kind).values():
        if key in fields_of(field.default):
            return f"unknown key. Did you mean {field.name}: {{{key}: ...}}?"
    return f"unknown key.{did_you_mean(key, [*known, *also]) or listing}"


def _explain(error: ValidationError, kind: type[Strategy], given: Mapping[str, Any]) -> str:
    details = error.errors()
    first = details[0]
    path, value, holder = [], given, kind
    for step in first["loc"]:  # without the names that pydantic gives to a union's branches
        if isinstance(value, Mapping) and (step in value or first["type"] == "missing"):
            path.append(str(step))
            value = value.get(str(step), {})
    if first["type"] == "unexpected_keyword_argument":
        for step in path[:-1]:
            holder = getattr(fields_of(holder).get(step), "default", None)  # type: ignore[assignment]
        cause = _unknown(path[-1], holder) if fields_of(holder) else "unknown key."
    elif first["type"] == "missing":
        cause = "this key is required. Add it."
    elif first["type"] in ("value_error", "assertion_error"):
        cause = f"{str(first['ctx']['error']).rstrip('.')}."
    elif first["type"] == "dataclass_type":
        cause = f"should hold `key: value` pairs, but is {first['input']!r}."
    else:
        same = [each for each in details if each["loc"][: len(path)] == first["loc"][: len(path)]]
        wanted = ", or ".join(each["msg"].replace("Input should", "should") for each in same)
        cause = f"{wanted}, but is {first['input']!r}."
    return f"{'.'.join(path) or 'use'}: {cause}"


def _truths_read_as_numbers(given: Mapping[str, Any], built: Any) -> Iterator[str]:
    """pydantic would take ``k: yes`` for 1."""
    for key, value in given.items():
        field = getattr(built, key, None)
        if isinstance(value, bool) and type(field) in (int, float):
            yield key
        elif isinstance(value, Mapping) and dataclasses.is_dataclass(field):
            yield from (f"{key}.{inner}" for inner in _truths_read_as_numbers(value, field))
