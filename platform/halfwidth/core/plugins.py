"""Users' strategies and models, by entry point, module or file."""

import sys
from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import entry_points
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from halfwidth.core.digest import digest
from halfwidth.core.errors import InputError, did_you_mean


def registered(group: str) -> dict[str, str]:
    """Each installed plugin's name, with its ``module:Name``."""
    return {point.name: point.value for point in entry_points(group=group)}


@dataclass(frozen=True)
class Plugin:
    """Where a plugin is. A file's text travels with it, because workers share no disk with us."""

    place: str
    name: str
    source: str | None = None

    @classmethod
    def find(cls, use: str, group: str | None = None) -> Self:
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
        if not place.endswith(".py"):
            return cls(place, name)
        try:
            return cls(place, name, decode_source(Path(place).read_bytes()))
        except (OSError, SyntaxError, UnicodeError) as error:
            raise InputError(f"use: cannot read the plugin file {place}: {error}") from error

    @property
    def files(self) -> list[str]:
        return [str(self._module().__file__)]

    @property
    def version(self) -> str:
        """A hash of the plugin's own module and its package's version; not of what it imports."""
        if self.source is not None:
            return digest(self.name, self.source)
        module = self._module()
        package = sys.modules[self.place.partition(".")[0]]
        code = Path(module.__file__).read_bytes() if module.__file__ else b""
        return digest(self.place, self.name, code, str(getattr(package, "__version__", "")))

    def load(self) -> Any:
        module = self._module()
        if not hasattr(module, self.name):
            hint = did_you_mean(self.name, vars(module))
            raise InputError(f"use: {self.place} defines no {self.name!r}.{hint}")
        return getattr(module, self.name)

    def _module(self) -> ModuleType:
        try:
            if self.source is None:
                return import_module(self.place)
            return _execute(self.source, self.place)
        except (Exception, SystemExit) as error:  # a script may parse arguments as it loads
            raise InputError(
                f"use: importing {self.place} failed: {type(error).__name__}: {error}"
            ) from error


def _execute(source: str, file: str) -> ModuleType:
    name = f"halfwidth_plugin_{digest(file, source)}"
    if name not in sys.modules:
        module = ModuleType(name)
        module.__file__ = file
        sys.modules[name] = module  # dataclasses look their module up while it runs
        try:
            exec(compile(source, file, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
