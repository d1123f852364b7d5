"""The versions of the libraries that do arithmetic or read data."""

import sys
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from importlib.machinery import PathFinder

# Any other library counts, so that a new one cannot be forgotten.
_NO_ARITHMETIC = {
    "filelock", "halfwidth", "mlflow", "platformdirs", "psutil", "pydantic", "pydantic_core", "ray",
    "requests", "rich", "threadpoolctl", "typer", "typing_extensions", "urllib3", "xxhash", "yaml",
}  # fmt: skip
_DISTRIBUTIONS = {"sklearn": "scikit-learn", "dateutil": "python-dateutil"}
_WORKS_THROUGH = {
    "cvxpy": ("clarabel", "numpy", "scipy"),
    "pandas": ("numpy",),
    "scipy": ("numpy",),
    "sklearn": ("numpy", "scipy"),
    "statsmodels": ("numpy", "pandas", "scipy"),
}


def numerical(names: Iterable[str]) -> list[str]:
    """The libraries that count, among those that these dotted names come from."""
    libraries = {name.partition(".")[0] for name in names}
    return sorted(libraries - sys.stdlib_module_names - _NO_ARITHMETIC - {""})


def versions(names: Iterable[str]) -> dict[str, str | None]:
    """Python's counts too: 3.12 changed how ``sum`` adds floats."""
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return {"python": python} | {name: _version(name) for name in _with_helpers(names)}


def library_files(names: Iterable[str]) -> list[str]:
    """For each installed library, a file that an upgrade replaces."""
    return [file for name in _with_helpers(names) if _version(name) and (file := _file(name))]


def _with_helpers(names: Iterable[str]) -> set[str]:
    return {each for name in names for each in (name, *_WORKS_THROUGH.get(name, ()))}


@cache
def _version(name: str) -> str | None:
    """From the metadata, because importing torch or cvxpy takes seconds."""
    try:
        installed = metadata.version(_DISTRIBUTIONS.get(name, name))
    except metadata.PackageNotFoundError:
        return None
    # They differ after an upgrade from inside a notebook, until it is restarted.
    loaded = str(getattr(sys.modules.get(name), "__version__", installed))
    same = loaded.partition("+")[0] == installed.partition("+")[0]
    return installed if same else f"{installed}, but {loaded} is loaded"


@cache
def _file(name: str) -> str | None:
    spec = PathFinder.find_spec(name)
    return spec.origin if spec else None
