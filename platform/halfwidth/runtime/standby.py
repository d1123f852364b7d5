"""A local Ray that waits between the runs of a notebook, so that the next starts sooner.

Only its servers wait. Each run has new workers, so nothing that a plugin did outlives its run.
"""

import atexit
import os
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass

from halfwidth.core.errors import HalfwidthError
from halfwidth.runtime.local import LocalRay

IDLE_SECONDS = 30 * 60.0


@dataclass(frozen=True)
class _Conditions:
    """What Ray's processes take from ours when they start."""

    cpus: int | None
    folder: str
    path: tuple[str, ...]
    environment: dict[str, str]

    @classmethod
    def now(cls, cpus: int | None) -> "_Conditions":
        return cls(cpus, os.getcwd(), tuple(sys.path), dict(os.environ))  # noqa: PTH109


@dataclass(frozen=True)
class _Waiting:
    ray: LocalRay
    conditions: _Conditions
    timer: threading.Timer


_waiting: dict[int, _Waiting] = {}  # by process: a forked child has no part in its parent's


def keep(ray: LocalRay, cpus: int | None) -> None:
    release()
    timer = threading.Timer(IDLE_SECONDS, release)
    timer.daemon = True
    _waiting[os.getpid()] = _Waiting(ray, _Conditions.now(cpus), timer)
    timer.start()


def take(cpus: int | None) -> LocalRay | None:
    """The waiting Ray, if a new one would be the same. Any other is stopped."""
    if (waiting := _waiting.pop(os.getpid(), None)) is None:
        return None
    waiting.timer.cancel()
    is_same = waiting.conditions == _Conditions.now(cpus)
    with suppress(HalfwidthError):  # it may never have started
        if is_same and waiting.ray.address() and waiting.ray.is_alive():
            return waiting.ray
    waiting.ray.stop()
    return None


@atexit.register
def release() -> None:
    if waiting := _waiting.pop(os.getpid(), None):
        waiting.timer.cancel()
        waiting.ray.stop()
