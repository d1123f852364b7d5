"""All that a plugin is made of, gathered by following its imports from text to text."""

import sys
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib import invalidate_caches, metadata
from importlib.util import decode_source, resolve_name
from pathlib import Path

from halfwidth.core.digest import digest
from halfwidth.core.errors import InputError
from halfwidth.core.fingerprint import source_key
from halfwidth.core.plugins.imports import Imports, imports_of
from halfwidth.core.plugins.locate import Location, distributions, importable

BUILT_IN = "halfwidth_strategies"  # counts by its text, however it is installed
MAIN = "__plugin__"  # the name of the plugin's own file among the modules beside it
_FOLDER = "__folder__"  # while gathering, the package that the file's folder stands for


@dataclass(frozen=True)
class Module:
    name: str
    location: Location
    content: str  # the hash of its bytes
    key: str  # which comments leave as it is
    text: str | None  # of a module that travels with the plugin


@dataclass(frozen=True)
class Sources:
    beside: dict[str, Module]  # the plugin's file and its neighbours, which travel
    on_path: tuple[Module, ...]  # the user's other modules, which Python's own import finds
    neighbours: dict[str, str]  # the names whose import gives a module of ``beside``, and which
    libraries: tuple[str, ...]  # the distributions that they import, with their versions
    blind_spots: tuple[str, ...]  # the lines that use what no key can follow
    changes_path: bool


def gather(place: str) -> Sources:
    """``place`` is a file that ends in .py, or a module."""
    invalidate_caches()  # a file may have been made since the last run
    if place.endswith(".py"):
        return _Walk(Path(place).absolute()).finish()
    walk, top = _Walk(None), place.partition(".")[0]
    walk.follow(place)
    if top in walk.libraries and (location := importable(place)):
        walk.add(place, location, is_users=False)  # it may have been edited where it is installed
    if top not in walk.libraries:
        with suppress(metadata.PackageNotFoundError, ValueError):
            walk.libraries[top] = [metadata.version(top)]  # as of an editable installation
    return walk.finish()


def gather_modules(names: Iterable[str]) -> Sources:
    """For code that is in memory, and imports these."""
    invalidate_caches()
    walk = _Walk(None)
    for name in sorted(names):
        walk.follow(name)
    return walk.finish()


def read(file: str) -> bytes:
    try:
        return Path(file).read_bytes()
    except NotADirectoryError:  # inside a zip file
        return next(path for path in Path(file).parents if path.is_file()).read_bytes()
    except OSError as error:
        raise InputError(f"use: cannot read the plugin file {file}: {error}") from error


class _Walk:
    def __init__(self, file: Path | None) -> None:
        self.libraries: dict[str, list[str]] = {}
        self._file = str(file)
        self._locations = {_FOLDER: Location(None, (str(file.parent),) if file else ())}
        self._modules: list[Module] = []
        self._queue: deque[tuple[str, Imports]] = deque()
        self._neighbours: dict[str, str] = {}
        self._missing: list[str] = []
        self._users: dict[str, Imports] = {}  # by file
        if file:
            self.add(f"{_FOLDER}.{MAIN}", Location(str(file)))

    def add(self, name: str, location: Location, is_users: bool = True) -> None:
        file, text = location.file, None
        content = read(file) if file else b""
        with suppress(SyntaxError, UnicodeError):  # machine code, for one
            text = decode_source(content) if (file or ".py").endswith(".py") else None
        if text is None and _is_beside(name):
            raise InputError(f"use: cannot read the plugin file {file}: save it as UTF-8 text.")
        key = digest(content) if text is None else source_key(text)
        self._locations[name] = location
        self._modules.append(
            Module(name, location, digest(content), key, text if _is_beside(name) else None)
        )
        if file and text:
            found = imports_of(text)
            self._queue.append((name, found if is_users else Imports(found.modules)))
            if is_users:
                self._users[file] = found

    def follow(self, name: str, package: str = "") -> str | None:
        """Add a module and the packages above it. Its full name, if it is the user's own."""
        top, *inner = name.split(".")
        if top:
            found = self._top(top, _is_beside(package))
        else:
            try:
                top, *inner = resolve_name(name, package).split(".")
            except ImportError:
                return None
            found = top if top in self._locations and top not in self.libraries else None
        for part in inner:
            found = found and self._child(found, part)
        return found

    def finish(self) -> Sources:
        while self._queue:
            name, imports = self._queue.popleft()
            package = name if self._locations[name].folders else name.rpartition(".")[0]
            for module in imports.modules:
                self.follow(module, package)
            for module in imports.packages:
                if found := self.follow(module, package):
                    self._add_all(found)
            if imports.computed:
                self._add_all(name.partition(".")[0])
        modules = sorted(self._modules, key=lambda module: module.name)
        return Sources(
            {m.name.partition(".")[2]: m for m in modules if _is_beside(m.name)},
            tuple(module for module in modules if not _is_beside(module.name)),
            {name: full.partition(".")[2] for name, full in sorted(self._neighbours.items())},
            tuple(sorted({each for owners in self.libraries.values() for each in owners})),
            tuple(self._blind_spots()),
            any(imports.changes_path for imports in self._users.values()),
        )

    def _top(self, top: str, from_beside: bool) -> str | None:
        if top in sys.stdlib_module_names or top in ("halfwidth", "__main__", *self.libraries):
            return None
        if from_beside and top in self._neighbours:
            return self._neighbours[top]
        location = importable(top)
        if location and top != BUILT_IN and (owners := distributions(top, location)):
            self.libraries[top] = owners
        elif from_beside and self._has_neighbour(top, location):
            self._neighbours[top] = str(self._child(_FOLDER, top))
            return self._neighbours[top]
        elif location is None:
            self._missing.append(top)
        elif top not in self._locations:
            self.add(top, location)
        return top if top in self._locations else None

    def _has_neighbour(self, top: str, on_path: Location | None) -> bool:
        """A bare folder of that name, or the plugin's own file, yields to a module on the path."""
        near = self._locations[_FOLDER].child(top)
        if near is None or top == BUILT_IN:
            return False
        if on_path and near.file in (None, self._file) and not _is_same(near, on_path):
            return False
        return not near.is_compiled  # machine code cannot travel as text

    def _child(self, package: str, part: str) -> str | None:
        name = f"{package}.{part}"
        if name not in self._locations and (location := self._locations[package].child(part)):
            if package == _FOLDER and location.file == self._file:
                return f"{_FOLDER}.{MAIN}"
            self.add(name, location)
        return name if name in self._locations else None

    def _add_all(self, package: str) -> None:
        for part in self._locations[package].children():
            found = self._top(part, True) if package == _FOLDER else self._child(package, part)
            if found:
                self._add_all(found)

    def _blind_spots(self) -> Iterator[str]:
        for file, imports in self._users.items():
            if imports.changes_path and self._missing:
                missing = f"{self._missing[0]!r} is not beside the plugin or on PYTHONPATH"
                yield f"{file}, line {imports.changes_path}, changes sys.path, and {missing}"
            if imports.computed:
                yield f"{file}, line {imports.computed}, imports a module whose name is computed"
            if imports.reads_file:
                yield f"{file}, line {imports.reads_file}, reads a file"


def _is_beside(name: str) -> bool:
    return name.partition(".")[0] == _FOLDER


def _is_same(one: Location, other: Location) -> bool:
    return [path.resolve() for path in one.paths] == [path.resolve() for path in other.paths]
