"""Keeping the modules that Python's own import gives a plugin equal to those in its key."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import cache_from_source
from pathlib import Path

from halfwidth.core.digest import digest
from halfwidth.core.errors import InputError
from halfwidth.core.origins import is_installed
from halfwidth.core.plugins.locate import importable
from halfwidth.core.plugins.sources import Module, read

_checked: dict[str, Module] = {}


def forget_edited(modules: Sequence[Module]) -> None:
    """If one may have been edited since its import, forget all: each may hold its objects."""
    users = [module for module in modules if _can_reload(module.location.file)]
    new = [module for module in users if _checked.get(module.name) != module]
    if not any(module.name in _checked for module in new):
        imported_by_the_user = any(module.name in sys.modules for module in new)
        if not (imported_by_the_user and any(map(_is_newer_than_this_process, users))):
            return
    users += [module for module in _checked.values() if _can_reload(module.location.file)]
    tops = {module.name.partition(".")[0] for module in users}
    for name in [name for name in list(sys.modules) if name.partition(".")[0] in tops]:
        if _can_reload(getattr(sys.modules[name], "__file__", None)):
            del sys.modules[name]
    for module in users:
        _checked.pop(module.name, None)
        if module.location.file:
            with suppress(OSError):  # bytecode misses an edit of equal length within one second
                Path(cache_from_source(module.location.file)).unlink()


def check_same(modules: Sequence[Module], plugin: str) -> None:
    """A node with another copy would give results that the key does not describe."""
    for module in modules:
        if _checked.get(module.name) == module:
            continue
        file = getattr(sys.modules.get(module.name), "__file__", None)
        if file is None and (location := importable(module.name)):
            file = location.file
        if file and digest(read(file)) != module.content:
            raise InputError(
                f"use: {file}, which {plugin} needs, is not what was read at the start. If you "
                "edited it, run again; on a cluster, give every node the same file."
            )
        _checked[module.name] = module


def _can_reload(file: str | None) -> bool:
    """Libraries and machine code do not bear being imported twice."""
    return file is None or (file.endswith(".py") and not is_installed(file))


def _is_newer_than_this_process(module: Module) -> bool:
    import psutil

    file = module.location.file
    with suppress(OSError):
        return file is not None and Path(file).stat().st_mtime > psutil.Process().create_time()
    return False
