"""The versions of the libraries that do arithmetic or read data."""

import sys
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from importlib.machinery import PathFinder

from halfwidth.core.fingerprint.files import watch
from halfwidth.core.origins import is_installed

# Any other library counts, so that a new one cannot be forgotten.
_NO_ARITHMETIC = {
    "filelock", "halfwidth", "mlflow", "platformdirs", "psutil", "pydantic", "pydantic_core", "ray",
    "requests", "rich", "threadpoolctl", "typer", "typing_extensions", "urllib3", "xxhash", "yaml",
}  # fmt: skip
_DISTRIBUTIONS = {"sklearn": "scikit-learn", "dateutil": "python-dateutil"}
_WORKS_THROUGH = {
    "cvxpy": ("clarabel", "numpy", "osqp", "scipy", "scs"),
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
    libraries = {each for name in names for each in (name, *_WORKS_THROUGH.get(name, ()))}
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return {"python": python} | {name: _version(name) for name in libraries}


@cache
def _version(name: str) -> str | None:
    """From the metadata, because importing torch or cvxpy takes seconds."""
    try:
        installed = metadata.version(_DISTRIBUTIONS.get(name, name))
    except metadata.PackageNotFoundError:
        return None
    if (spec := PathFinder.find_spec(name)) and spec.origin and is_installed(spec.origin):
        watch(spec.origin)  # an upgrade replaces it
    # They differ after an upgrade from inside a notebook, until it is restarted.
    loaded = str(getattr(sys.modules.get(name), "__version__", installed))
    same = loaded.partition("+")[0] == installed.partition("+")[0]
    return installed if same else f"{installed}, but {loaded} is loaded"
