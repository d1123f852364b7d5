"""The package's files, and whether they are still the ones that this process started with."""

import os
import re
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from halfwidth.core.digest import digest
from halfwidth.core.origins import PACKAGE

_CPP_TOKEN = re.compile(
    rb"""//(?:\\\n|[^\n])* | /\*.*?\*/
    | ( R"(\w*)\(.*?\)\2" | "(?:\\.|[^"\\\n])*" | '(?:\\.|[^'\\\n])*' )""",
    re.DOTALL | re.VERBOSE,
)


def _stamp(path: str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)  # noqa: PTH116 - every write looks at every file, and Path is slower
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _package_files() -> list[str]:
    return [
        f"{folder}{os.sep}{name}"
        for folder, _, names in os.walk(PACKAGE)
        if "__pycache__" not in folder
        for name in names
        if not name.startswith((".", "#")) and not name.endswith((".pyc", "~"))
    ]


_FILES = frozenset(_package_files())
# Taken at import, and not at the first key: a notebook may wait for hours between the two.
_STAMPS = {path: _stamp(path) for path in _FILES}


def watch(path: str) -> None:
    _STAMPS.setdefault(path, _stamp(path))


def replaced_file() -> str | None:
    """A file of the package, or a watched one, that has changed under this process.

    The driver may then run the old code and its workers the new, so no key is true of both.
    """
    return next((path for path, stamp in _STAMPS.copy().items() if _stamp(path) != stamp), None)


@cache
def package_hash() -> str:
    return digest(*(part for path in sorted(_FILES) for part in (path, Path(path).read_bytes())))


def module_file(module: str) -> str | None:
    base = os.sep.join([str(PACKAGE), *module.split(".")[1:]])  # noqa: PTH118
    return max(_FILES & {f"{base}{os.sep}__init__.py", f"{base}.py"}, default=None)


def resources(words: set[str], home: Path) -> list[str]:
    """The files that are not Python, in the folders that ``words`` name; or else under ``home``."""
    others = [
        path
        for path in _FILES
        if not path.endswith((".py", ".so", ".pyd")) or path.endswith(EXTENSION_SUFFIXES[0])
    ]
    named = [path for path in others if words & set(Path(path).relative_to(PACKAGE).parts)]
    return named or [path for path in others if Path(path).is_relative_to(home)]


@cache
def resource_hash(path: str) -> str:
    """A built kernel counts by its bytes, which hold its flags, compiler and source as compiled."""
    file = Path(path)
    content = file.read_bytes()
    if file.suffix in (".cpp", ".h"):
        lines = _CPP_TOKEN.sub(lambda found: found[1] or b" ", content).splitlines()
        content = b"\n".join(b" ".join(words) for line in lines if (words := line.split()))
    return digest(file.name, content)
