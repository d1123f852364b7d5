"""Running a plugin's texts as the modules of a private package, named after their content.

``import helper`` is compiled as ``import PACKAGE.helper as helper``. So sys.path stays as it is, no
name in sys.modules is taken, and two plugins, or two versions of one, never share a module. Every
process gives the package the same name, so that pickles pass between them.
"""

import ast
import builtins
import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from types import CodeType, ModuleType
from typing import Any

from halfwidth.core.plugins.sources import Sources
from halfwidth.core.plugins.syntax import called, importers

_HOOK = "__halfwidth_import__"


def load_private(package: str, sources: Sources) -> ModuleType:
    _FINDER.packages[package] = sources
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)
    return import_module(f"{package}.{sources.main}")


class _Finder:
    """It answers for the private packages alone."""

    def __init__(self) -> None:
        self.packages: dict[str, Sources] = {}

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        if (sources := self.packages.get(package)) is None:
            return None
        if not inner:
            return ModuleSpec(name, None, is_package=True)
        for module in sources.modules:
            if module.name == inner and module.text is not None:
                if module.file is None:
                    return ModuleSpec(name, None, is_package=True)
                loader = _Loader(name, module.file, module.text, sources.neighbours)
                folders = list(module.folders) or None
                return spec_from_file_location(
                    name, module.file, loader=loader, submodule_search_locations=folders
                )
        # Or Python would read it from the disk, and the cache's key would not cover it.
        raise ModuleNotFoundError(f"No module named {inner!r} came with the plugin", name=name)


_FINDER = _Finder()


class _Loader(SourceFileLoader):
    def __init__(self, name: str, file: str, text: str, neighbours: tuple[str, ...]) -> None:
        super().__init__(name, file)
        self._text, self._neighbours = text, neighbours
        self._package = name.partition(".")[0]

    def get_source(self, fullname: str) -> str:
        return self._text

    def get_code(self, fullname: str) -> CodeType:
        tree = ast.parse(self._text, self.path)
        _Redirect(self._package, self._neighbours, importers(tree)).visit(tree)
        return compile(ast.fix_missing_locations(tree), self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)[_HOOK] = partial(_import_by_call, self._package, self._neighbours)
        super().exec_module(module)


class _Redirect(ast.NodeTransformer):
    def __init__(self, package: str, neighbours: tuple[str, ...], functions: set[str]) -> None:
        self._private = partial(_private, package, neighbours)
        self._functions = functions

    def visit_Import(self, node: ast.Import) -> ast.Import:
        aliases = []
        for alias in node.names:
            name, top = self._private(alias.name), alias.name.partition(".")[0]
            if name == alias.name:
                aliases.append(alias)
                continue
            aliases.append(ast.alias(name, alias.asname or top))
            if not alias.asname and top != alias.name:  # `import a.b` binds a
                aliases.append(ast.alias(self._private(top), top))
        node.names = aliases
        return node

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.ImportFrom:
        if node.module and not node.level:
            node.module = self._private(node.module)
        return node

    def visit_Call(self, node: ast.Call) -> ast.Call:
        self.generic_visit(node)
        if called(node) in self._functions:
            node.func, node.args = ast.Name(_HOOK, ast.Load()), [node.func, *node.args]
        return node


def _private(package: str, neighbours: tuple[str, ...], name: str) -> str:
    return f"{package}.{name}" if name.partition(".")[0] in neighbours else name


def _import_by_call(
    package: str, neighbours: tuple[str, ...], function: Callable[..., Any], /, *a: Any, **k: Any
) -> Any:
    private = partial(_private, package, neighbours)

    def by_importlib(name: str, package: str | None = None) -> ModuleType:
        return import_module(private(name), package and private(package))

    def by_builtin(
        name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> Any:
        if level or private(name) == name:
            return function(name, globals, locals, fromlist, level)
        module = function(private(name), globals, locals, fromlist)
        return module if fromlist else sys.modules[private(name.partition(".")[0])]

    if function is import_module:
        return by_importlib(*a, **k)
    return (by_builtin if function is builtins.__import__ else function)(*a, **k)
