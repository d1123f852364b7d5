"""The package's files, and whether they are still the ones that this process started with."""

import os
import re
import uuid
import warnings
from collections.abc import Iterable
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from halfwidth.core.digest import digest

PACKAGE = Path(__file__).parents[2]
# In a key, it keeps a result from being served to any other process.
THIS_PROCESS = uuid.uuid4().hex

_CPP_TOKEN = re.compile(
    rb"""//(?:\\\n|[^\n])* | /\*.*?\*/
    | ( R"(\w*)\(.*?\)\2" | "(?:\\.|[^"\\\n])*" | '(?:\\.|[^'\\\n])*' )""",
    re.DOTALL | re.VERBOSE,
)

Stamp = tuple[int, int] | None


def _stamp(path: str) -> Stamp:
    try:
        status = os.stat(path)  # noqa: PTH116 - each key looks at every file, and Path is slower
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


# Taken at import, and not at the first key: a notebook may wait for hours between the two.
_FILES = {path: _stamp(path) for path in _package_files()}
_STAMPS = dict(_FILES)


def changes(paths: Iterable[str]) -> str | None:
    """None unless a file was replaced under this process.

    The driver may then run the old code and its workers the new, so neither's key would be true.
    """
    now = {path: _stamp(path) for path in paths}
    changed = sorted(path for path in now if _STAMPS.setdefault(path, now[path]) != now[path])
    if not changed:
        return None
    warnings.warn(
        f"{changed[0]} changed after it was imported, so cached work is not reused. "
        "Restart Python.",
        stacklevel=1,
    )
    return digest(THIS_PROCESS, [now[path] for path in changed])


def package_is_unchanged() -> bool:
    return all(_stamp(path) == stamp for path, stamp in _FILES.items())


@cache
def package_hash() -> str:
    return digest(*(part for path in sorted(_FILES) for part in (path, Path(path).read_bytes())))


def module_file(module: str) -> str | None:
    base = os.sep.join([str(PACKAGE), *module.split(".")[1:]])  # noqa: PTH118
    return next(
        (each for each in (f"{base}{os.sep}__init__.py", f"{base}.py") if each in _FILES), None
    )


def resources(words: set[str]) -> list[str]:
    """The files that are not Python, in the folders that ``words`` name; or else all of them."""
    others = [
        path
        for path in _FILES
        if not path.endswith((".py", ".so", ".pyd")) or path.endswith(EXTENSION_SUFFIXES[0])
    ]
    return [path for path in others if words & set(Path(path).relative_to(PACKAGE).parts)] or others


@cache
def resource_hash(path: str) -> str:
    """A built kernel counts by its bytes, which hold its flags, compiler and source as compiled."""
    file = Path(path)
    content = file.read_bytes()
    if file.suffix in (".cpp", ".h"):
        lines = _CPP_TOKEN.sub(lambda found: found[1] or b" ", content).splitlines()
        content = b"\n".join(b" ".join(words) for line in lines if (words := line.split()))
    return digest(file.name, content)
