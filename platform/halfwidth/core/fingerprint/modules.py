"""What each name in the package stands for. Source is read, and nothing is imported."""

import ast
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from halfwidth.core.fingerprint.files import module_file
from halfwidth.core.fingerprint.outline import bindings, does_nothing, dotted, is_ours

WHOLE = "*"
_KEYS = __name__.rpartition(".")[0]


@dataclass(frozen=True)
class Definition:
    """A top-level function, class or constant; or, named ``WHOLE``, all of a module."""

    module: str
    name: str


@dataclass(frozen=True)
class Unreadable:
    """A name in the package whose source is not found."""

    name: str


Target = Definition | Unreadable | str  # a str is the full name of something from outside


class Module:
    """It is ``tangled`` if running it does more than to define each name once.

    A definition may then depend on any other statement, so the module counts as a whole.
    """

    def __init__(self, name: str, file: str) -> None:
        self.name, self.folder = name, Path(file).parent
        self.body = ast.parse(source := Path(file).read_bytes()).body
        self.imports: dict[str, list[str]] = defaultdict(list)
        self.defined: dict[str, ast.stmt] = {}
        self.tangled = False
        for statement in self.body:
            self._note(statement)
        self.tangled |= "*" in self.imports or any(map(self._registers, self.defined.values()))
        if b" global " in source:
            nodes = (node for each in self.body for node in ast.walk(each))
            self.tangled |= any(isinstance(node, ast.Global) for node in nodes)

    def _note(self, statement: ast.stmt) -> None:
        match statement:
            case ast.Import() | ast.ImportFrom():
                for name, target in bindings(statement):
                    self.imports[name].append(target)
            case ast.If(ast.Name("TYPE_CHECKING"), body, []):
                for each in body:
                    self._note(each)
            case ast.FunctionDef(name) | ast.ClassDef(name) | ast.AnnAssign(ast.Name(name)):
                self._define(name, statement)
            case ast.Assign([ast.Name(name)]):
                self._define(name, statement)
            case ast.Assign([ast.Tuple(names)]) if all(type(each) is ast.Name for each in names):
                for name in map(ast.unparse, names):
                    self._define(name, statement)
            case _:
                self.tangled |= not does_nothing(statement)

    def _define(self, name: str, statement: ast.stmt) -> None:
        self.tangled |= name == "_" or name in self.defined or name in self.imports
        self.defined[name] = statement

    def _registers(self, statement: ast.stmt) -> bool:
        """A decorator of our own may put its function where others find it without its name."""
        for each in getattr(statement, "decorator_list", ()):
            name = (dotted(each.func if isinstance(each, ast.Call) else each) or "").split(".")[0]
            imported = self.imports.get(name, ())
            if name in self.defined or any(is_ours(target) for target in imported):
                return True
        return False

    def find(self, use: str) -> Iterator[Target]:
        """What a dotted name means at this module's top level. Nothing, for a built-in."""
        name = use.partition(".")[0]
        for target in self.imports.get(name, ()):
            yield from resolve(target + use.removeprefix(name))
        if self.tangled or name in ("globals", "eval", "exec"):
            yield Definition(self.name, WHOLE)
            yield f".{name}"  # which of its names is meant, whatever an importer calls it
        elif name in self.defined:
            yield Definition(self.name, name)


@cache
def read_module(name: str) -> Module | None:
    file = module_file(name)
    try:
        return Module(name, file) if file else None
    except (OSError, SyntaxError, ValueError):
        return None


@cache
def resolve(name: str) -> tuple[Target, ...]:
    """What a full dotted name stands for, through any re-exports."""
    if not is_ours(name):  # the package has no relative imports, so they are not followed
        return (Unreadable(name) if name.startswith(".") else name,)
    if name.startswith(f"{_KEYS}."):  # it makes keys, and no results
        return ()
    parts = name.split(".")
    length = next((n for n in range(len(parts), 0, -1) if module_file(".".join(parts[:n]))), 1)
    module = read_module(".".join(parts[:length]))
    if module is None:
        return (Unreadable(name),)
    if length == len(parts):
        return (Definition(module.name, WHOLE),)
    if ".".join(parts[: length + 1]) in module.imports.get(parts[length], ()):
        return (Unreadable(name),)  # a package that imports a submodule without source
    return tuple(module.find(".".join(parts[length:]))) or (Unreadable(name),)
