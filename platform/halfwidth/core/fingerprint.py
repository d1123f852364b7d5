"""The part of a cache key that stands for code and libraries."""

from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from halfwidth.core.digest import digest

_SOURCE_SUFFIXES = {".py", ".cpp", ".h", ".txt"}


def code_key(*roots: Callable[..., Any]) -> str:
    """It changes with the arithmetic of these functions or classes, and of all that they use."""
    return digest(code_version("."), [version(name) for name in ("numpy", "scipy")])


def source_key(text: str) -> str:
    """It changes with the arithmetic of a plugin's module."""
    return digest(text)


@cache
def code_version(*places: str) -> str:
    """The hash of every byte of these files or folders inside the package."""
    root = Path(__file__).parents[1]
    files: list[Path] = []
    for place in (root / name for name in places):
        inside = [path for path in place.rglob("*") if path.suffix in _SOURCE_SUFFIXES]
        files += sorted(inside) if place.is_dir() else [place]
    return digest(*(path.read_bytes() for path in files))
