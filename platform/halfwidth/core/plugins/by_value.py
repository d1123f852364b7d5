"""Pickling a user's object with its code, as it is in memory, and loading it as a separate copy."""

import dataclasses
import functools
import hashlib
import io
import marshal
import pickle
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle

from halfwidth.core.origins import is_installed
from halfwidth.core.plugins.instances import name_of
from halfwidth.core.plugins.locate import Location
from halfwidth.core.plugins.sources import BUILT_IN

_TRACKING_ID = re.compile("[0-9a-f]{32}")
_ARITHMETIC_OF_CODE = (
    "co_name", "co_code", "co_exceptiontable", "co_flags", "co_argcount", "co_posonlyargcount",
    "co_kwonlyargcount", "co_names", "co_varnames", "co_freevars", "co_cellvars",
)  # fmt: skip


@dataclasses.dataclass(frozen=True)
class Pickled:
    payload: bytes
    classes: list[type]  # those that are in it by value, in the order that ``loads`` gives them
    functions: list[FunctionType]  # likewise
    modules: set[str]  # those that it holds by name


@dataclasses.dataclass(frozen=True)
class Loaded:
    value: Any
    classes: list[type]
    annotated: dict[str, Any]  # what the classes' annotations name, where those are text
    references: set[str]  # the modules of the functions and classes that it holds by name


def dumps(value: Any) -> Pickled:
    file = io.BytesIO()
    pickler = _Pickler(file)
    pickler.dump_with_classes(value)
    return Pickled(file.getvalue(), pickler.classes, pickler.functions, pickler.modules)


def content_hash(value: Any) -> str:
    """Of all that ``dumps`` would hold, but for the files and lines where the code was written."""
    hasher = hashlib.blake2b(digest_size=16)
    _PlacelessPickler(SimpleNamespace(write=hasher.update)).dump_with_classes(value)
    return hasher.hexdigest()


def brief(value: Any, most: int = 100) -> str:
    """Its repr; or its class and a hash, where that is long or holds an address."""
    text = repr(value)
    if len(text) > most or " at 0x" in text:
        with suppress(Exception):
            return f"{name_of(value)} {content_hash(value)[:8]}"
    return text


def loads(payload: bytes) -> Loaded:
    unpickler = _Unpickler(io.BytesIO(payload))
    loaded = Loaded(unpickler.load(), [], {}, unpickler.references)
    while found := unpickler.load():
        loaded.classes.append(found[0])
        loaded.annotated.update(found[1])
    return loaded


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle would name a class of the user's own module, and a worker would then import
    whatever is on its disk.
    """

    def __init__(self, file: Any) -> None:
        super().__init__(file)
        self.classes: list[type] = []
        self.functions: list[FunctionType] = []
        self.modules: set[str] = set()
        self._registrations = ExitStack()

    def dump_with_classes(self, value: Any) -> None:
        with self._registrations:
            self.dump(value)
            for kind in self.classes:  # the list grows if an annotation names another
                self.dump((kind, dict(_annotated(kind))))
            self.dump(None)

    def reducer_override(self, item: Any) -> Any:
        if type(item) is type(_is_compiled) and users_module(item.__module__):  # under @cache
            return _cached, (item.__wrapped__, item.cache_parameters())
        if isinstance(item, functools.cached_property):  # without its lock
            return type(item), (item.func,), {"attrname": item.attrname}
        if isinstance(item, CodeType):  # with its file's name, for the messages of errors
            return marshal.loads, (marshal.dumps(item),)
        if item is dataclasses.MISSING:  # which is told by its identity
            return getattr, (dataclasses, "MISSING")
        if isinstance(item, ModuleType):
            if not self._register(item.__name__):
                self.modules.add(item.__name__)
        elif isinstance(item, type | FunctionType):
            self._register(item.__module__)
        reduced = super().reducer_override(item)
        if reduced is NotImplemented or len(reduced) == 2:  # by name
            return reduced
        if isinstance(item, FunctionType):
            self.functions.append(item)
            return reduced
        # With its tracking id, loading the class would overwrite the user's own with the copy.
        self.classes.append(item)
        build, arguments, *rest = reduced
        *first, tracking_id, extra = arguments
        assert _TRACKING_ID.fullmatch(tracking_id), "cloudpickle has changed"
        return build, (*first, None, extra), *rest

    def _register(self, name: str | None) -> bool:
        module = users_module(name)
        if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self._registrations.callback(cloudpickle.unregister_pickle_by_value, module)
        return module is not None


class _PlacelessPickler(_Pickler):
    def reducer_override(self, item: Any) -> Any:
        if not isinstance(item, CodeType):
            return super().reducer_override(item)
        # A set's order changes from process to process.
        constants = [sorted(map(repr, x)) if type(x) is frozenset else x for x in item.co_consts]
        return list, ([repr([getattr(item, name) for name in _ARITHMETIC_OF_CODE]), constants],)


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.references: set[str] = set()

    def find_class(self, module: str, name: str) -> Any:
        if module == "__main__":
            raise pickle.UnpicklingError(f"{name} can be pickled only by its name")
        self.references.add(module)
        return super().find_class(module, name)


def _cached(function: FunctionType, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def users_module(name: str | None) -> ModuleType | None:
    """Unless it is a library's, Halfwidth's, or in a package with machine code."""
    module, top = sys.modules.get(name or ""), (name or "").partition(".")[0]
    if name == "__main__":
        return module
    file = getattr(module, "__file__", None) or ""
    if top in ("halfwidth", BUILT_IN) or not file.endswith(".py") or is_installed(file):
        return None
    return None if _is_compiled(tuple(getattr(sys.modules.get(top), "__path__", ()))) else module


@functools.cache
def _is_compiled(folders: tuple[str, ...]) -> bool:
    return Location(None, folders).is_compiled


def _annotated(kind: type) -> Iterator[tuple[str, Any]]:
    known = getattr(sys.modules.get(kind.__module__), "__dict__", {})
    for annotation in vars(kind).get("__annotations__", {}).values():
        names = re.findall(r"\w+", annotation) if isinstance(annotation, str) else ()
        yield from ((name, known[name]) for name in names if name in known)
