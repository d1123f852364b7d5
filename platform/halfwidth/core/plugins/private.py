"""Running a plugin's file and its neighbours, from their texts, as a private package.

Their ``import helper`` gives ``PACKAGE.helper``. So sys.path stays as it is, and two plugins, or
two versions of one, never share a module. Every process gives the package the same name, so that
pickles pass between them.
"""

import builtins
import importlib
import sys
from collections.abc import Sequence
from functools import partial
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from halfwidth.core.plugins.sources import MAIN, Sources

PREFIX = "halfwidth_plugin_"


def import_private(name: str, sources: Sources) -> ModuleType:
    if name not in _FINDER.packages:
        _FINDER.packages[name] = _Package(name, sources)
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)
    return importlib.import_module(f"{name}.{MAIN}")


def is_private(module: str) -> bool:
    return module.startswith(PREFIX)


def loaded_neighbours(module: str) -> dict[str, ModuleType]:
    """Those that the plugin which holds this module has imported so far, as it names them."""
    top = module.partition(".")[0]
    names = _FINDER.packages[top].sources.beside if top in _FINDER.packages else ()
    return {n: found for n in names if n != MAIN and (found := sys.modules.get(f"{top}.{n}"))}


class _Package(Loader):
    """Its modules get an ``__import__`` and an ``importlib`` that know the neighbours."""

    def __init__(self, name: str, sources: Sources) -> None:
        self._name, self.sources = name, sources
        self._builtins = vars(builtins) | {"__import__": self._import}
        self._importlib = ModuleType("importlib")
        vars(self._importlib).update(
            __getattr__=partial(getattr, importlib), import_module=self._import_module
        )

    def spec(self, inner: str) -> ModuleSpec:
        name, module = f"{self._name}.{inner}", self.sources.beside.get(inner)
        if module is None:  # or Python would read it from the disk, unseen by the cache's key
            raise ModuleNotFoundError(f"No module named {inner!r} came with the plugin", name=name)
        spec = ModuleSpec(name, self, origin=module.location.file, loader_state=module.text)
        spec.has_location = module.location.file is not None
        spec.submodule_search_locations = list(module.location.folders) or None
        return spec

    def exec_module(self, module: ModuleType) -> None:
        spec = module.__spec__
        assert spec is not None
        vars(module)["__builtins__"] = self._builtins
        exec(compile(spec.loader_state, spec.origin or "", "exec", dont_inherit=True), vars(module))

    def _private(self, name: str) -> str:
        top, dot, rest = name.partition(".")
        near = self.sources.neighbours.get(top)
        return f"{self._name}.{near}{dot}{rest}" if near else name

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        full = name if level else self._private(name)
        module = builtins.__import__(full, globals, locals, fromlist, level)
        if full != name and not fromlist:  # `import a.b` binds a
            return sys.modules[self._private(name.partition(".")[0])]
        return self._importlib if module is importlib else module

    def _import_module(self, name: str, package: str | None = None) -> ModuleType:
        return importlib.import_module(self._private(name), package and self._private(package))


class _Finder:
    def __init__(self) -> None:
        self.packages: dict[str, _Package] = {}

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        top, _, inner = name.partition(".")
        if top not in self.packages:
            return None
        return self.packages[top].spec(inner) if inner else ModuleSpec(name, None, is_package=True)


_FINDER = _Finder()
