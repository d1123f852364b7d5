"""A plugin: where it is, what it is made of, and loading it."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any
from uuid import uuid4

from halfwidth.core.digest import digest
from halfwidth.core.errors import InputError, did_you_mean, raised_at
from halfwidth.core.findings import Finding, Level
from halfwidth.core.plugins.private import PREFIX, import_private
from halfwidth.core.plugins.refresh import check_same, forget_edited
from halfwidth.core.plugins.sources import BUILT_IN, Module, Sources, gather

IN_MEMORY = "<python"  # how the place of a class or object that was given from Python starts
# Those of the call in progress, by the `use` that stands for each in its config.
given_objects: ContextVar[Mapping[str, Any]] = ContextVar("given_objects")


def registered(group: str) -> dict[str, str]:
    """Each installed plugin's name, with its ``module:Name``."""
    # Reading every distribution is slow, and installing one changes its folder.
    return dict(_entry_points(group, tuple(map(_stamp, sys.path))))


def _stamp(folder: str) -> tuple[Path, int] | None:
    with suppress(OSError):
        return Path(folder).absolute(), Path(folder).stat().st_mtime_ns
    return None


@lru_cache(16)
def _entry_points(group: str, stamps: object) -> dict[str, str]:
    return {point.name: point.value for point in entry_points(group=group)}


@dataclass(frozen=True)
class Plugin:
    """A plugin as it was when it was found.

    A file's text travels with it, and that of the files beside it that it imports, because workers
    share no disk with us.
    """

    place: str
    name: str
    sources: Sources = field(repr=False)

    @classmethod
    def find(cls, use: str, group: str | None = None) -> "Plugin":
        if use.startswith(IN_MEMORY):
            if use not in given_objects.get({}):
                raise InputError(
                    f"use: {use} stands for what an earlier run was given from Python. Give that "
                    "class or object again, or file.py:Name."
                )
            snapshot: Plugin = given_objects.get()[use]
            return snapshot
        if ":" not in use:
            known = registered(group) if group else {}
            if use not in known:
                names = f"one of {', '.join(sorted(known))}, or " if known else ""
                raise InputError(
                    f"use: {use!r} is not an installed plugin.{did_you_mean(use, known)} "
                    f"Give {names}file.py:Name."
                )
            use = known[use]
        place, _, name = use.rpartition(":")
        plugin = cls(place, name, gather(place))
        if plugin.sources.changes_path:  # let it, and look again
            plugin._import()
            plugin = cls(place, name, gather(place))
        return plugin

    @property
    def version(self) -> str:
        """A hash of the user's code that it imports, and of the versions of the libraries."""
        keys = [(module.name, module.key) for module in self._modules]
        place = None if self.sources.beside else self.place  # a file may move
        return digest(place, self.name, keys, self.sources.neighbours, self.sources.libraries)

    @property
    def files(self) -> list[str]:
        """Its own source file and the user's others that it imports, as tracebacks name them."""
        own = (each for each in self._modules if each.name == self.place or not _is_built_in(each))
        return [module.location.file for module in own if module.location.file]

    @property
    def strict_version(self) -> str:
        """Never the same twice if ``version`` could miss a change. For work that is cheap."""
        return digest(self.version, uuid4().hex if self.sources.blind_spots else None)

    def findings(self, strict: bool) -> list[Finding]:
        """What ``version`` may miss. ``strict`` says that the caller uses ``strict_version``."""
        level: Level = "note" if strict else "warning"
        outcome = (
            "so what it decides is computed again in every run"
            if strict
            else "so after a change there, run `halfwidth cache --clear` or the old results return"
        )
        return [
            Finding(level, "plugins", f"{spot}. The cache cannot follow that, {outcome}.")
            for spot in self.sources.blind_spots
        ]

    def load(self) -> Any:
        module = self._import()
        check_same(self._on_path, self.place)
        if not hasattr(module, self.name):
            hint = did_you_mean(self.name, vars(module))
            raise InputError(f"use: {self.place} defines no {self.name!r}.{hint}")
        return getattr(module, self.name)

    def instance(self) -> Any:
        """A file gives a class or a function, never an object that is already built."""
        return None

    @property
    def _modules(self) -> list[Module]:
        return [*self.sources.beside.values(), *self.sources.on_path]

    @property
    def _on_path(self) -> list[Module]:
        """Without the built-in strategies, which are compared with the rest of Halfwidth."""
        return [module for module in self.sources.on_path if not _is_built_in(module)]

    @cached_property
    def _package(self) -> str:
        contents = [(module.location.file, module.content) for module in self._modules]
        return f"{PREFIX}{digest(contents, self.sources.neighbours)[:16]}"

    def _import(self) -> ModuleType:
        forget_edited(self._on_path)
        try:
            if self.sources.beside:
                return import_private(self._package, self.sources)
            return import_module(self.place)
        except (Exception, SystemExit) as error:  # a script may parse arguments as it loads
            cause = f"{type(error).__name__}: {error}".replace(f"{self._package}.", "")
            if not isinstance(error, SyntaxError):  # which names its own line
                cause += raised_at(error, lambda frame: frame.filename in self.files)
            raise InputError(f"use: importing {self.place} failed: {cause}") from error


def _is_built_in(module: Module) -> bool:
    return module.name.partition(".")[0] == BUILT_IN
