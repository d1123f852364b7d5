"""Where a module is and which distribution installed it, found without importing anything."""

import pkgutil
import sys
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from importlib import machinery, metadata
from pathlib import Path

from halfwidth.core.digest import digest
from halfwidth.core.origins import is_installed

_LOADERS = (
    (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
    (machinery.SourceFileLoader, machinery.SOURCE_SUFFIXES),
)


@dataclass(frozen=True)
class Location:
    file: str | None  # None for a package with no __init__.py
    folders: tuple[str, ...] = ()  # where its modules are, if it is a package

    @classmethod
    def of(cls, spec: machinery.ModuleSpec) -> "Location":
        file = spec.origin if spec.has_location else None
        return cls(file, tuple(spec.submodule_search_locations or ()))

    @property
    def paths(self) -> list[Path]:
        return [Path(place) for place in self.folders or filter(None, [self.file])]

    @property
    def is_compiled(self) -> bool:
        inside = (file for folder in self.folders for file in Path(folder).rglob("*.so"))
        return any(inside) or not (self.file or ".py").endswith(".py")

    def child(self, name: str) -> "Location | None":
        portions: list[str] = []
        for folder in self.folders:
            if spec := machinery.FileFinder(folder, *_LOADERS).find_spec(name):
                if spec.loader:
                    return Location.of(spec)
                portions += spec.submodule_search_locations or ()
        return Location(None, tuple(portions)) if portions else None

    def children(self) -> list[str]:
        return [module.name for module in pkgutil.iter_modules(self.folders)]


def importable(name: str) -> Location | None:
    """What ``import name`` would find in a new process, whatever this one has imported."""
    top, *inner = name.split(".")
    specs = (finder.find_spec(top, None) for finder in sys.meta_path)
    found = next((Location.of(spec) for spec in specs if spec), None)
    for part in inner:
        found = found and found.child(part)
    return found


def distributions(top: str, location: Location) -> list[str]:
    """Those that installed a top-level module, with their versions; none if it is the user's."""
    found = []
    for path in location.paths:
        records = _records(path.parent, path.parent.stat().st_mtime_ns) if path.exists() else {}
        owners = records.get(top, [])
        if not owners and is_installed(str(path)):  # a system's packages keep no RECORD
            owners = [f"{name}-{metadata.version(name)}" for name in _providers().get(top, ())]
        if not owners:
            return []
        found += owners
    return sorted(found)


@cache
def _records(folder: Path, changed: int) -> dict[str, list[str]]:
    """With the hashes of their files, since an author reinstalls a package under one version."""
    owners = defaultdict(list)
    for record in folder.glob("*.dist-info/RECORD"):
        files = defaultdict(list)
        for line in record.read_text("utf-8", "replace").splitlines():
            if ".pyc," not in line:
                files[line.partition("/")[0].partition(".")[0]].append(line)
        for top, lines in files.items():
            owners[top].append(f"{record.parent.stem} {digest(sorted(lines))}")
    return dict(owners)


@cache
def _providers() -> dict[str, list[str]]:
    return dict(metadata.packages_distributions())
