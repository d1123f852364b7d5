"""A class, function or object that was given from Python, frozen as it was at that moment."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import FunctionType, ModuleType
from typing import Any, Self

import cloudpickle

from halfwidth.core.digest import digest
from halfwidth.core.errors import InputError
from halfwidth.core.fingerprint import code_version
from halfwidth.core.plugins import by_value
from halfwidth.core.plugins.definitions import (
    blind_spots,
    imported_inside,
    is_outdated,
    named_numbers,
    source_texts,
)
from halfwidth.core.plugins.instances import class_of, is_instance, name_of
from halfwidth.core.plugins.plugin import Plugin
from halfwidth.core.plugins.private import PREFIX
from halfwidth.core.plugins.refresh import check_same, forget_edited
from halfwidth.core.plugins.sources import gather_modules

_LONGEST_REPR = 2000
_VALUE, _ORIGINS = "__value__", "__origins__"


@dataclass(frozen=True)
class Snapshot(Plugin):
    """It holds the user's code and every value that the code names, and travels to the workers.

    The driver too runs a copy, so a run neither changes the original nor sees a later change to it.
    """

    payload: bytes = field(repr=False)
    content: str
    origins: tuple[int, ...]  # the identity of the original of each of its classes
    code_files: tuple[str, ...]
    texts: tuple[str, ...] = field(repr=False)
    numbers: dict[str, float | str]
    cautions: tuple[str, ...]  # where the code that runs may not be what the user has in mind

    @classmethod
    def of(cls, value: Any, place: str) -> Self:
        name = name_of(value)
        try:
            pickled, content = by_value.dumps(value), by_value.content_hash(value)
            references = by_value.loads(pickled.payload).references
        except Exception as error:
            raise InputError(
                f"{name} cannot be sent to the workers: {error}.{_culprit(value)} Make what cannot "
                "be pickled, such as a connection or a lock, inside the method that uses it."
            ) from error
        functions = pickled.functions
        inside = {module for function in functions for module in imported_inside(function)}
        sources = gather_modules(references | pickled.modules | inside)
        spots = dict.fromkeys(spot for function in functions for spot in blind_spots(function))
        outdated = set(filter(is_outdated, functions))
        cautions = (text for each in functions for text in _cautions(each, each in outdated))
        return cls(
            place,
            name,
            replace(sources, blind_spots=(*sources.blind_spots, *spots)),
            pickled.payload,
            content,
            tuple(map(id, pickled.classes)),
            tuple({function.__code__.co_filename for function in functions}),
            tuple(source_texts(function for function in functions if function not in outdated)),
            dict(number for function in functions for number in named_numbers(function)),
            tuple(dict.fromkeys(cautions)),
        )

    @property
    def version(self) -> str:
        # Any part of Halfwidth may be reached through the name `halfwidth`.
        keys = [(module.name, module.key) for module in self._modules]
        return digest(self.content, keys, self.sources.libraries, code_version("."))

    @property
    def files(self) -> list[str]:
        return [*self.code_files, *super().files]

    def load(self) -> Any:
        """For an object, its class."""
        return class_of(self._value())

    def instance(self) -> Any:
        value = self._value()
        return cloudpickle.loads(cloudpickle.dumps(value)) if is_instance(value) else None

    def record(self) -> dict[str, Any]:
        """Its entry in the manifest."""
        value = self._value()
        built = by_value.brief(value, _LONGEST_REPR) if is_instance(value) else None
        return {
            "hash": self.version,
            "object": built,
            "numbers": self.numbers,
            "source": list(self.texts),
        }

    def forget(self) -> None:
        sys.modules.pop(self._package, None)

    @cached_property
    def _package(self) -> str:
        return f"{PREFIX}{self.content[:16]}"

    def _value(self) -> Any:
        if self._package not in sys.modules:
            forget_edited(self._on_path)
            try:
                sys.modules[self._package] = self._module(by_value.loads(self.payload))
            except ImportError as error:
                raise InputError(
                    f"use: {self.name} needs what this machine lacks: {error}. Install the same "
                    "libraries on every node."
                ) from error
        check_same(self._on_path, self.name)
        return getattr(sys.modules[self._package], _VALUE)

    def _module(self, loaded: by_value.Loaded) -> ModuleType:
        """Its classes can then be pickled by name, as a fitted model or a strategy's state is."""
        module = ModuleType(self._package)
        names = vars(module)
        names.update(loaded.annotated)
        for kind in loaded.classes:
            name = kind.__name__
            while names.setdefault(name, kind) is not kind:
                name += "_"
            kind.__module__, kind.__qualname__ = self._package, name
        names[_VALUE] = loaded.value
        names[_ORIGINS] = dict(zip(loaded.classes, self.origins, strict=True))
        return module


def origin_of(kind: type) -> object:
    """Equal for copies of one class: a file or an object may be loaded under several names."""
    names = getattr(sys.modules.get(kind.__module__), "__dict__", {})
    if kind in names.get(_ORIGINS, ()):
        return names[_ORIGINS][kind]
    return names.get("__file__", kind.__module__), kind.__qualname__


def _cautions(function: FunctionType, was_edited: bool) -> Iterator[str]:
    if was_edited:
        yield (
            f"{function.__code__.co_filename} was edited after it was imported, and the run uses "
            "the earlier code. For the new, call importlib.reload and build the object again."
        )
    for name in filter(by_value.users_module, imported_inside(function)):
        yield (
            f"{function.__qualname__} imports {name} when it is called, and so gets it from its "
            "file, without any change that you made in memory. Import it outside the function."
        )


def _culprit(value: Any) -> str:
    """A sentence that names the attribute or the global variable at fault, if one is found."""
    owner = class_of(value)
    held = dict(getattr(value, "__dict__", {})) if is_instance(value) else {}
    for function in (owner, *getattr(owner, "__dict__", {}).values()):
        if code := getattr(function, "__code__", None):
            known = function.__globals__
            held |= {name: known[name] for name in code.co_names if name in known}
    for name, item in held.items():
        try:
            if item is not owner:
                by_value.dumps(item)
        except Exception:  # noqa: BLE001 - a user's objects
            return f" It uses {name!r}, which is or holds that."
    return ""
