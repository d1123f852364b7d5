"""Noticing what a call of a strategy changed: on itself, which is kept, or beyond, which is not."""

import copy
import dataclasses
import sys
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from itertools import islice
from operator import is_
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, cast

import cloudpickle
import numpy as np

from halfwidth.core.plugins.definitions import enclosed
from halfwidth.core.plugins.private import is_private, loaded_neighbours
from halfwidth.core.plugins.sources import BUILT_IN
from halfwidth.portfolio.strategy import Strategy

_MOST_ITEMS = 1000  # of a shared container, so that a large table of constants costs little

Shared = dict[object, dict[str, list[Any]]]  # by class, module or method, then by variable


def is_immutable(value: Any) -> bool:
    """Whether it is frozen, and holds nothing that can be changed in place."""
    if isinstance(value, str | int | float | None):
        return True
    if isinstance(value, tuple | frozenset):
        return all(map(is_immutable, value))
    options = vars(type(value)).get("__dataclass_params__")
    return bool(options and options.frozen) and all(map(is_immutable, _attributes(value).values()))


def copy_of(strategy: Strategy) -> Strategy | None:
    """None if it holds what cannot be copied, such as a connection."""
    if is_immutable(strategy):
        return copy.copy(strategy)
    with suppress(Exception):
        return copy.deepcopy(strategy)
    with suppress(Exception):  # slower, but it copes with modules
        return cast(Strategy, cloudpickle.loads(cloudpickle.dumps(strategy)))
    return None


def own_state(strategy: Strategy) -> object:
    """Equal before and after a call if the call changed nothing; or why it cannot be copied."""
    if is_immutable(strategy):  # object.__setattr__ and cached_property can change it all the same
        return _attributes(strategy)
    try:
        return bytes(cloudpickle.dumps(strategy))
    except Exception as error:  # noqa: BLE001 - a user's objects
        return error


def shared_state(strategy: Strategy) -> Shared:
    """The variables of its classes, their files and the files beside, with what each holds."""
    classes = [k for k in type(strategy).__mro__ if issubclass(k, Strategy) and k is not Strategy]
    classes = [k for k in classes if k.__module__.partition(".")[0] != BUILT_IN]  # they keep none
    beside = loaded_neighbours(type(strategy).__module__)
    places: dict[object, tuple[str, Mapping[str, Any]]] = {
        id(vars(module)): (f"{name}.", vars(module)) for name, module in beside.items()
    }
    for kind in classes:
        places[kind] = f"{kind.__name__}.", vars(kind)
        # A class from a notebook has its globals in its methods alone.
        methods = [each for each in vars(kind).values() if _is_own_method(each, kind)]
        module = getattr(sys.modules.get(kind.__module__), "__dict__", {})
        for names in (module, *(method.__globals__ for method in methods)):
            places[id(names)] = "", names
        places |= {method: ("", enclosed(method)) for method in methods}
    return {
        place: {
            prefix + name: _contents(value)
            for name, value in list(names.items())
            if not name.startswith("__") and not isinstance(value, ModuleType)
        }
        for place, (prefix, names) in places.items()
    }


def _is_own_method(value: Any, kind: type) -> bool:
    """Not one that @dataclass or a library's decorator made."""
    return isinstance(value, FunctionType) and kind.__name__ in value.__code__.co_qualname


def changed_names(before: Shared, after: Shared) -> list[str]:
    """A module that was first imported in between has changed nothing."""
    return [
        name
        for place, variables in before.items()
        for name, now in after.get(place, {}).items()
        if not _same(variables.get(name, []), now)
    ]


def _attributes(value: Any) -> dict[str, Any]:
    in_slots = {field.name: getattr(value, field.name, None) for field in dataclasses.fields(value)}
    return in_slots | getattr(value, "__dict__", {})


def _contents(value: Any) -> list[Any]:
    """A description to compare by value, then the objects to compare by identity."""
    parts = [value]
    if isinstance(value, FunctionType):  # a default argument outlives its call
        parts += [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values(), vars(value)]
    elif _is_plain_object(value):
        parts += [vars(value), *vars(value).values()]
    each = [_own_contents(part) for part in parts]
    return [[own[0] for own in each], *(item for own in each for item in own[1:])]


def _is_plain_object(value: Any) -> bool:
    """A library's objects, such as loggers and frames, keep caches of their own."""
    return isinstance(value, SimpleNamespace) or (
        is_private(type(value).__module__) and hasattr(value, "__dict__")
    )


def _own_contents(value: Any) -> list[Any]:
    if isinstance(value, dict):
        return [len(value), value, *islice(value.values(), _MOST_ITEMS)]
    if isinstance(value, list | set | deque):
        return [len(value), value, *islice(value, _MOST_ITEMS)]
    if isinstance(value, np.ndarray):
        return [value.flat[:_MOST_ITEMS].tobytes(), value]
    if isinstance(value, np.random.Generator):
        return [repr(value.bit_generator.state), value]
    return [None, value]


def _same(before: list[Any], after: list[Any]) -> bool:
    return before[:1] == after[:1] and all(map(is_, before[1:], after[1:]))
