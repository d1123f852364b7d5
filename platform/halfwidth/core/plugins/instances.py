"""Where a user may give either a class and its parameters, or an object that is already built."""

import dataclasses
import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any, Protocol

from halfwidth.core.errors import InputError


class Buildable(Protocol):
    def load(self) -> Any:
        """The class or function that builds it."""

    def instance(self) -> Any:
        """A new copy of the object, if one was given."""


def is_instance(value: Any) -> bool:
    return not (isinstance(value, type | partial) or inspect.isroutine(value))


def class_of(value: Any) -> Any:
    """Of an object. A class or a function stands for itself."""
    return type(value) if is_instance(value) else value


def name_of(value: Any) -> str:
    if isinstance(value, partial):
        return name_of(value.func)
    return str(class_of(value).__name__)


def instantiate(source: Buildable, parameters: Mapping[str, Any]) -> Any:
    """Parameters that come with an object replace its own."""
    if (built := source.instance()) is None:
        return source.load()(**parameters)
    if not parameters:
        return built
    if hasattr(built, "set_params"):
        return built.set_params(**parameters)
    if dataclasses.is_dataclass(built) and not isinstance(built, type):
        return dataclasses.replace(built, **parameters)
    raise InputError(
        f"parameters: the {name_of(built)} is already built. Give its class, or no parameters."
    )
