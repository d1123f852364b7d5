"""The cores and the memory that this process may use."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

# For each version of control groups: the controller's name, its folder, and its files.
_CONTROL_GROUPS = (
    ("", "", "memory.max", "anon"),
    ("memory", "memory", "memory.limit_in_bytes", "total_rss"),
)


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def usable_memory() -> int:
    """Bytes that are free or this process's own, within a container's or a batch job's limit."""
    free = min([psutil.virtual_memory().available, *_room_in_control_groups(Path("/"))])
    return free + int(psutil.Process().memory_info().rss)


def _room_in_control_groups(root: Path) -> Iterator[int]:
    """Under each limit, from this process's group up. Cached files give way, and do not count."""
    try:
        lines = (root / "proc/self/cgroup").read_text("utf-8").splitlines()
    except OSError:
        return
    groups = {name: Path(path.lstrip("/")) for _, name, path in (s.split(":", 2) for s in lines)}
    for name, folder, limit, held in _CONTROL_GROUPS:
        for group in [groups[name], *groups[name].parents] if name in groups else ():
            place = root / "sys/fs/cgroup" / folder / group
            with suppress(OSError, ValueError, KeyError):  # no such group here, or no limit
                counts = dict(
                    map(str.split, (place / "memory.stat").read_text("ascii").splitlines())
                )
                yield max(int((place / limit).read_text("ascii")) - int(counts[held]), 0)
