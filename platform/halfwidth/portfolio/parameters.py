"""A user's dataclass, with its fields filled from the config."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, PydanticUserError, TypeAdapter, ValidationError
from pydantic_core import to_jsonable_python

from halfwidth.config.suggestions import suggest_key
from halfwidth.core.errors import InputError
from halfwidth.core.plugins import Plugin
from halfwidth.core.plugins.by_value import brief

FIELD_RULES = ConfigDict(extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True)
_LIMITS = {"greater_than", "greater_than_equal", "less_than", "less_than_equal", "literal_error"}

Built = TypeVar("Built")


def fields_of(kind: Any) -> dict[str, dataclasses.Field[Any]]:
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return {field.name: field for field in fields if field.init}


def field_names(kind: type) -> list[str]:
    """Of a dataclass or a pydantic model."""
    return list(kind.model_fields if issubclass(kind, BaseModel) else fields_of(kind))


def build_dataclass(kind: type[Built], given: Mapping[str, Any], also: Iterable[str] = ()) -> Built:
    """An InputError's message starts with the key at fault. ``also`` are keys to suggest."""
    has_fields = bool(fields_of(kind)) or issubclass(kind, BaseModel)
    for key in given if not issubclass(kind, BaseModel) else ():
        if key not in fields_of(kind):
            raise InputError(f"{key}: {_unknown(key, kind, also)}")
    try:
        built: Built = _adapter(kind).validate_python(given) if has_fields else kind()  # type: ignore[arg-type]
    except ValidationError as error:
        raise InputError(_explain(error, kind, given)) from error
    except PydanticUserError as error:
        problem = error.message.splitlines()[0]
        raise InputError(f"use: cannot read the fields of {kind.__name__}: {problem}") from error
    except Exception as error:
        raise InputError(
            f"use: building {kind.__name__} failed: {type(error).__name__}: {error}"
        ) from error
    for key in _truths_read_as_numbers(given, built):
        raise InputError(f"{key}: should be a number, but is true or false.")
    return built


def build_plugin(
    plugin: Plugin, kind: type[Built], given: Mapping[str, Any], also: Iterable[str] = ()
) -> Built:
    """``kind`` is its class. Keys that come with an object replace those of its fields."""
    built: Built | None = plugin.instance()
    if built is None:
        return build_dataclass(kind, given, also)
    return build_dataclass(kind, _set_fields(built) | dict(given), also) if given else built


def check_fields(built: Any) -> None:
    """Hold an object that the user built to the limits that a config's keys must meet."""
    if not (given := _set_fields(built)):
        return
    try:
        _adapter(type(built)).validate_python(given)  # type: ignore[arg-type]
    except ValidationError as error:
        if any(each["type"] in _LIMITS for each in error.errors()):
            raise InputError(_explain(error, type(built), given)) from error
    except Exception:  # noqa: BLE001 - it need not be possible to build it from its fields
        return


def _set_fields(built: Any) -> dict[str, Any]:
    """Without the numbers at their defaults, which are never checked and may be infinite."""
    defaults = {name: field.default for name, field in fields_of(built).items()}
    values = {name: getattr(built, name) for name in field_names(type(built))}
    return {
        name: value
        for name, value in values.items()
        if not (isinstance(value, float) and repr(value) == repr(defaults.get(name)))
    }


def parameters_of(built: Any) -> dict[str, Any]:
    """What a run records: every field, defaults too, as JSON values.

    A plain class declares none and gives its public numbers. Anything else may hold a password.
    """
    if _declares_fields(built):
        return settings_of(built)
    return {
        name: _as_json(value)
        for name, value in vars(built).items()
        if isinstance(value, int | float | np.integer | np.floating | np.bool_)
        and not name.startswith("_")
    }


def settings_of(built: Any) -> dict[str, Any]:
    """All that tells two objects of one class apart. To be compared, and never recorded."""
    names = field_names(type(built)) if _declares_fields(built) else vars(built)
    return {name: _as_json(getattr(built, name)) for name in names}


def _declares_fields(built: Any) -> bool:
    return dataclasses.is_dataclass(built) or isinstance(built, BaseModel)


def _as_json(value: Any) -> Any:
    try:
        return to_jsonable_python(value, fallback=_plain, inf_nan_mode="strings")
    except (TypeError, ValueError):  # it holds itself, or bytes that are no text
        return brief(value)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.number | np.bool_) else brief(value)


@lru_cache(256)
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _unknown(key: str, kind: Any, also: Any = ()) -> str:
    name, known = getattr(kind, "__name__", type(kind).__name__), list(fields_of(kind))
    if key not in known and key in getattr(kind, "__annotations__", {}):
        return f"unknown key. If it is a field of {name}, put @dataclass(frozen=True) on the class."
    listing = f" {name} takes {', '.join(known) or 'no parameters'}."
    inner = {
        name: f"{field.name}: {{{name}: ...}}"
        for field in fields_of(kind).values()
        for name in fields_of(field.default)
    }
    places = inner | {name: repr(name) for name in (*known, *also)}
    return f"unknown key.{suggest_key(key, places) or listing}"


def _explain(error: ValidationError, kind: type, given: Mapping[str, Any]) -> str:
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
