"""What runs inside each Ray actor."""

import os
import secrets
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from halfwidth.core.arrays import Arrays
from halfwidth.core.errors import HalfwidthError, InputError, raised_at
from halfwidth.core.streams import held_output
from halfwidth.core.watchdog import Death, recording
from halfwidth.runtime.installation import Installation, installation
from halfwidth.runtime.units import substitute

# A sum's last bits depend on how many threads share it, so every worker has one.
SINGLE_THREADED = {
    f"{name}_THREADS": "1"
    for name in (
        "OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM", "NUMEXPR_NUM", "RAYON_NUM",
        "POLARS_MAX",
    )
}  # fmt: skip
_MOST_PRINTED = 20_000


@dataclass(frozen=True)
class Slot:
    """Stands for an argument that travels apart, because Ray resolves only top-level ones."""

    position: int


@dataclass(frozen=True)
class Failure:
    kind: Literal["input", "reported", "memory", "exception", "lost"]
    cause: str
    death: Death | None = None  # if the worker was lost inside a watched block


@dataclass(frozen=True)
class Reply:
    result: Arrays | Failure
    seconds: float = 0.0
    printed: str = ""


@dataclass(frozen=True)
class Greeting:
    node: str
    node_id: str
    watch_file: str
    installation: Installation | None


class Worker:
    def __init__(self, on_cluster: bool) -> None:
        import ray
        from threadpoolctl import threadpool_limits  # its import sets a variable: not on the driver

        from halfwidth.runtime.ray_internals import temporary_folder

        os.environ.update(SINGLE_THREADED)  # for the libraries still to be imported
        threadpool_limits(1)
        name, node_id = socket.gethostname(), ray.get_runtime_context().get_node_id()
        if on_cluster:
            name += f" ({ray.util.get_node_ip_address()}, {node_id[:6]})"
        # Among Ray's own files, so that it goes with them if the driver is killed.
        file = temporary_folder() / f"halfwidth-watch-{secrets.token_hex(16)}"
        self._greeting = Greeting(name, node_id, str(file), installation() if on_cluster else None)

    def greet(self) -> Greeting:
        return self._greeting

    def call(self, function: Callable[..., Arrays], arguments: list[Any], *slots: Any) -> Reply:
        def fill(item: Any) -> Any:
            return slots[item.position] if isinstance(item, Slot) else item

        start = time.perf_counter()
        result: Arrays | Failure
        with held_output() as printed, recording(self._greeting.watch_file):
            try:
                result = dict(function(*substitute(arguments, fill)))
            except Exception as error:  # noqa: BLE001 - a unit may run a user's code
                result = _failure(error)
        return Reply(result, time.perf_counter() - start, printed.getvalue()[-_MOST_PRINTED:])


def _failure(error: Exception) -> Failure:
    """As text, because the driver may lack the exception's class."""
    if isinstance(error, HalfwidthError):
        return Failure("input" if isinstance(error, InputError) else "reported", str(error))
    cause = f"{type(error).__name__}: {error}"
    # torch has its own class for a GPU's memory, and a bare RuntimeError for the CPU's.
    if isinstance(error, MemoryError) or "OutOfMemory" in cause or "can't allocate memory" in cause:
        return Failure("memory", cause)
    return Failure("exception", cause + raised_at(error))
