"""The part of a cache key that stands for code and libraries. docs/cache.md says what counts."""

import ast
import uuid
import warnings
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

from halfwidth.core.digest import digest
from halfwidth.core.fingerprint.closure import Summary
from halfwidth.core.fingerprint.libraries import numerical, versions
from halfwidth.core.fingerprint.memo import summary
from halfwidth.core.fingerprint.outline import Outline, is_ours
from halfwidth.core.origins import PACKAGE

_THIS_PROCESS = uuid.uuid4().hex
_SOURCE_SUFFIXES = {".py", ".cpp", ".h", ".txt"}
# Code that names one of these can see its own docstrings, comments or line numbers.
_INTROSPECTION = {
    "__doc__", "getdoc", "getcomments", "getsource", "getsourcelines", "linecache", "f_lineno",
    "co_firstlineno",
}  # fmt: skip


def code_key(*roots: Callable[..., Any], messages: bool = False) -> str:
    """It changes with the arithmetic of these functions or classes, and of all that they use.

    An argument's class counts if an annotation names it. Where that is only a Protocol or a base,
    pass the class as another root. Settings and torch's version are left to the caller, who knows
    their values and whether torch runs. With ``messages``, the text of errors counts too.
    """
    names = tuple(f"{root.__module__}.{root.__qualname__}" for root in roots)
    if not all(is_ours(name) and "<" not in name for name in names):
        return uuid.uuid4().hex  # there is no source to follow, so it is never the same twice
    return _key(summary(names, messages))


def source_key(text: str) -> str:
    """It changes with a plugin's module, and with what that imports from Halfwidth and libraries.

    Annotations and messages count, because we cannot know what a user's code does with them.
    """
    essence, imports = _read_plugin(text)
    ours = tuple(filter(is_ours, imports))
    return digest(essence, libraries_key(*numerical(imports)), ours and _key(summary(ours, False)))


def libraries_key(*names: str) -> str:
    """It changes with the versions of these libraries, named as they are imported."""
    return digest(versions(names))


@lru_cache(256)
def _read_plugin(text: str) -> tuple[str, tuple[str, ...]]:
    """What counts of a module's text, and the full names of what it takes from other modules."""
    try:
        with warnings.catch_warnings(action="ignore"):  # running the module warns once already
            outline = Outline(ast.parse(text).body, verbatim=True)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return text, ()
    imports = {name for use in (*outline.uses, *outline.hints) for name in outline.imported(use)}
    sees_itself = any(name in outline.text for name in _INTROSPECTION)
    return text if sees_itself else outline.hash, tuple(sorted(imports))


@cache
def code_version(*places: str) -> str:
    """The hash of every byte of these files or folders inside the package, to compare machines."""
    files = []
    for place in (PACKAGE / name for name in places):
        inside = [path for path in place.rglob("*") if path.suffix in _SOURCE_SUFFIXES]
        files += sorted(inside) if place.is_dir() else [place]
    return digest(*(path.read_bytes() for path in files))


def _key(found: Summary) -> str:
    # Every network can reach the torch engine, but few run on it.
    libraries = [name for name in found.libraries if name != "torch"]
    unknown = None if found.complete else _THIS_PROCESS
    return digest(found.hash, libraries_key(*libraries), unknown)
