"""The installed strategies and their parameters, as text."""

import dataclasses
import inspect
import json
from collections.abc import Iterator
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from pydantic_core import to_jsonable_python

from halfwidth.core.errors import InputError
from halfwidth.core.plugins import Plugin, registered
from halfwidth.portfolio.configured import strategy_class
from halfwidth.portfolio.parameters import fields_of
from halfwidth.portfolio.strategy import STRATEGY_PLUGINS

_BOUNDS = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}
_WORDS = {bool: "true or false", int: "integer", float: "number", str: "text", NoneType: "null"}


def describe_installed() -> Iterator[str]:
    """A package that is broken must not hide the others."""
    for use in sorted(registered(STRATEGY_PLUGINS)):
        try:
            yield describe(use)
        except InputError as error:
            yield f"{use}\n  Cannot be loaded: {error}"


def describe(use: str) -> str:
    """Its docstring, then each parameter as in a config, with its default and what it allows."""
    kind = strategy_class(Plugin.find(use, STRATEGY_PLUGINS))
    # A dataclass without a docstring is given its signature as one.
    text = "" if (kind.__doc__ or "").startswith(f"{kind.__name__}(") else kind.__doc__ or ""
    rows = list(_parameters(kind))
    width = max((len(setting) for setting, _ in rows), default=0)
    lines = [line for line in inspect.cleandoc(text).splitlines() if line]
    lines += [f"  {setting:<{width}}  # {allowed}" for setting, allowed in rows]
    return "\n  ".join([use, *lines])


def _parameters(kind: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    try:
        hints = get_type_hints(kind, include_extras=True)
    except NameError as error:
        raise InputError(f"use: cannot read the fields of {kind.__name__}: {error}") from error
    for name, field in fields_of(kind).items():
        if dataclasses.is_dataclass(hints[name]):
            yield from _parameters(hints[name], f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}: {_default(field)}", _allowed(hints[name])


def _default(field: dataclasses.Field[Any]) -> str:
    value = field.default
    if field.default_factory is not dataclasses.MISSING:
        value = field.default_factory()
    if value is dataclasses.MISSING:
        return "(required)"
    if isinstance(value, float):
        return f"{value:g}"
    return json.dumps(to_jsonable_python(value, fallback=repr), ensure_ascii=False)


def _allowed(hint: Any) -> str:
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return " or ".join(map(_allowed, parts))
    if origin is Literal:
        return " or ".join(json.dumps(part, default=repr) for part in parts)
    if origin is Annotated:
        limits = [limit for note in parts[1:] for limit in getattr(note, "metadata", [note])]
        bounds = [
            f"{sign} {getattr(limit, key)}"
            for limit in limits
            for key, sign in _BOUNDS.items()
            if hasattr(limit, key)
        ]
        return f"{_allowed(parts[0])} {' and '.join(bounds)}".strip()
    return _WORDS.get(hint) or (str(hint) if origin else getattr(hint, "__name__", str(hint)))
