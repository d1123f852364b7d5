"""Where a run's units go: a Ray of its own on this machine, or a cluster that is already up."""

import logging
import os
import signal
import sys
import threading
from contextlib import ExitStack
from typing import TYPE_CHECKING, Self

from halfwidth.core.console import is_interactive
from halfwidth.core.errors import InputError, refuse_windows
from halfwidth.core.store import Store
from halfwidth.runtime import standby
from halfwidth.runtime.address import check_cluster_address
from halfwidth.runtime.executor import RayExecutor
from halfwidth.runtime.local import LocalRay
from halfwidth.runtime.machine import usable_cores
from halfwidth.runtime.progress import Display

if TYPE_CHECKING:
    from halfwidth.runtime.pool import Pool

_PATIENCE_SECONDS = 300.0
_TERMINATED = 128 + signal.SIGTERM


class Cluster:
    """A context manager. Ray starts only when there is new work, and serves any number of runs.

    With no address, a program that is already connected to Ray, or is a Ray job, uses that cluster
    and leaves it running.
    """

    def __init__(
        self, workers: int | None = None, address: str | None = None, quiet: bool = False
    ) -> None:
        refuse_windows()
        if workers is not None and (not isinstance(workers, int) or workers < 1):
            raise InputError(f"workers: {workers!r} is not a whole number of at least 1.")
        self.workers = workers
        self.address = None if address == "local" else address
        if address is None and "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ:
            self.address = "auto"
        self._patience = _patience()
        self.display = Display(quiet)
        self._exits = ExitStack()
        self._local: LocalRay | None = None
        self._pool: Pool | None = None
        self._terminated = False
        if self._is_local and workers is not None and workers > (cores := usable_cores()):
            self.display.say(
                f"Warning: {workers} workers were asked for, and this machine gives the run "
                f"{cores} cores. It uses {cores}, since more would only take memory."
            )
            self.workers = cores

    @property
    def _is_local(self) -> bool:
        return self._local is not None or (self.address is None and not _connected())

    @property
    def local_workers(self) -> int:
        """How many workers this machine is known to hold: none of a cluster's."""
        return (self.workers or usable_cores()) if self._is_local else 0

    def __enter__(self) -> Self:
        if self.address and not _connected():
            check_cluster_address(self.address)
        main = threading.current_thread() is threading.main_thread()
        if main and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
            signal.signal(signal.SIGTERM, self._terminate)
            self._exits.callback(signal.signal, signal.SIGTERM, signal.SIG_DFL)
        return self

    def __exit__(self, kind: object, *exception: object) -> None:
        self._pool = self._local = None
        self._exits.close()
        self.display.close(is_done=kind is None)
        if self._terminated:  # inside one of its calls, Ray turns our exit code into 1
            sys.exit(_TERMINATED)

    def _terminate(self, *_: object) -> None:
        self._terminated = True
        sys.exit(_TERMINATED)

    def warm_up(self) -> None:
        """Begin to start a local Ray, and return at once."""
        if self._local is None and self._is_local:
            self._local = standby.take(self.workers) or LocalRay(self.workers)
            self._exits.callback(self._leave, self._local)

    def _leave(self, ray: LocalRay) -> None:
        if is_interactive() and not self._terminated:
            standby.keep(ray, self.workers)
        else:
            ray.stop()

    def executor(self, store: Store | None) -> RayExecutor:
        executor = RayExecutor(self._connect, store, self.display)
        if self._pool:  # a sweep's later point may take all its results from an earlier one's
            executor.findings = self._pool.findings
        return executor

    def _connect(self) -> "Pool":
        if self._pool is None:
            self.warm_up()  # first, so that Ray starts while we import it
            logging.getLogger("ray.widgets.util").setLevel(logging.WARNING)  # asks for ipywidgets
            from halfwidth.runtime.pool import Pool
            from halfwidth.runtime.session import Session

            local, address = (None, None) if _connected() else (self._local, self.address)
            session = Session(local, address)
            self._exits.callback(session.close)
            if address is None and self.address is not None:
                session.check_same(self.address)
            self._pool = Pool(session, self.workers, not local, self._patience, self.display.say)
            self._exits.callback(self._pool.close)
        return self._pool


def _connected() -> bool:
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


def _patience() -> float:
    text = os.environ.get("HALFWIDTH_WAIT_SECONDS", str(_PATIENCE_SECONDS))
    try:
        if float(text) > 0:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"HALFWIDTH_WAIT_SECONDS: {text!r} is not a positive number of seconds.")
