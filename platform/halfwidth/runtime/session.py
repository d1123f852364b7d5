"""This process's connection to Ray, which leaves the process as it found it."""

import logging
import math
import os
import signal
import socket
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from typing import TypeVar

import ray
from ray.exceptions import RayError

from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.runtime import ray_internals
from halfwidth.runtime.address import TOKEN_REMEDY, check_cluster_address, split
from halfwidth.runtime.local import LocalRay
from halfwidth.runtime.releases import Versions, mismatch, own_versions, versions_in

_RETRY_SECONDS = 0.2
_HEAD_SILENT_SECONDS = 20.0  # Ray ends the driver abruptly after 60 s without its head
RESUME = "Finished work is cached, so the same command resumes."

Answer = TypeVar("Answer")


class Session:
    """Connects to a local Ray or an address; with neither, borrows the program's own session."""

    def __init__(self, local: LocalRay | None, address: str | None) -> None:
        self._local = local
        self._exits = ExitStack()
        self._head: str | None = None
        self._lost = False
        self._last_silence = -math.inf
        try:
            if local:
                with self._settings(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=local.token):
                    self._connect(local.address())
            elif address:
                check_cluster_address(address)
                self._join(address)
        except BaseException:
            self.close()
            raise
        by_client = address and address.startswith("ray://")
        self._head = address if by_client else ray.get_runtime_context().gcs_address

    def close(self) -> None:
        self._exits.close()

    def resources(self) -> dict[str, float]:
        """What the living nodes have in all."""
        return dict(self.ask(ray.cluster_resources))

    def ask(self, call: Callable[[], Answer]) -> Answer:
        """Make a call that needs the head. If that dies meanwhile, the call would never return."""
        self.check()
        answer: Future[Answer] = Future()

        def make() -> None:
            try:
                answer.set_result(call())
            except BaseException as error:  # noqa: BLE001 - raised again below
                answer.set_exception(error)

        threading.Thread(target=make, daemon=True).start()
        while not wait([answer], timeout=1).done:
            self.check()
        return answer.result()

    def check_same(self, address: str) -> None:
        """A process has one connection, so a borrowed one must be to the cluster asked for."""
        if address != "auto" and self._head and split(address) != split(self._head):
            raise InputError(
                f"address: this program is already connected to the Ray at {self._head}, not "
                f"{address}. Leave the address out, or call ray.shutdown() first."
            )

    def is_up(self) -> bool:
        """Ask before a call that needs the head: Ray would wait a minute, and abort the process."""
        if self._lost or time.monotonic() - self._last_silence < _RETRY_SECONDS:
            return False  # not one time-out for each of hundreds of actors
        try:
            if self._head:
                socket.create_connection(split(self._head), timeout=2).close()
        except OSError:
            self._last_silence = time.monotonic()
            return False
        return True

    def check(self) -> None:
        """Wait out a short silence of the head, and raise if it is gone."""
        deadline = time.monotonic() + (0 if self._lost else _HEAD_SILENT_SECONDS)
        while not self._local or self._local.is_alive():
            if self.is_up():
                return
            if time.monotonic() > deadline:
                self._lost = True
                raise HalfwidthError(f"Ray's head at {self._head} stopped answering. {RESUME}")
            time.sleep(_RETRY_SECONDS)
        self._lost = True
        raise HalfwidthError(f"The local Ray was killed, perhaps for lack of memory. {RESUME}")

    def _join(self, address: str) -> None:
        # Older releases send a token only when told to.
        has_token = os.environ.get("RAY_AUTH_TOKEN") or os.environ.get("RAY_AUTH_TOKEN_PATH")
        mode = {"RAY_AUTH_MODE": os.environ.get("RAY_AUTH_MODE", "token")} if has_token else {}
        if address == "auto":
            address = os.environ.get("RAY_ADDRESS") or address
        try:
            with self._settings(**mode):
                if "://" not in address:
                    _check_release(ray_internals.cluster_versions(address))
                try:
                    self._connect(address)
                except ConnectionAbortedError:  # only from Ray Client
                    _check_release(ray_internals.client_server_versions(address))
                    raise
        except InputError:
            raise
        except (RayError, OSError, RuntimeError, ValueError) as error:
            raise _explain(address, error) from error

    @contextmanager
    def _settings(self, **variables: str) -> Iterator[None]:
        """Ray keeps what it reads while it connects, so the environment holds it only that long."""
        self._exits.enter_context(ray_internals.no_address_search())
        with _kept_environment():
            os.environ.update(variables, RAY_USAGE_STATS_ENABLED="0")
            ray_internals.read_token_settings()
            self._exits.callback(ray_internals.read_token_settings)  # the program's own again
            yield

    def _connect(self, address: str) -> None:
        self._exits.enter_context(_kept_handler())
        self._exits.callback(self._disconnect)
        with _kept_handler(), _kept_level(logging.getLogger("ray")), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Tip: In future versions of Ray", FutureWarning)
            ray_internals.connect(address, log_to_driver=False, logging_level=logging.ERROR)

    def _disconnect(self) -> None:
        # In a thread, because it may wait for ever on a head that is gone.
        thread = threading.Thread(target=ray.shutdown, daemon=True)
        thread.start()
        thread.join(5 if self._lost else 60)


def _check_release(cluster: Versions) -> None:
    if cluster.ray != own_versions().ray:
        raise InputError(mismatch(cluster, own_versions()))


def _explain(address: str, error: Exception) -> InputError:
    chain = f"{type(error).__name__} {error} {error.__cause__}"
    if cluster := versions_in(chain):
        return InputError(mismatch(cluster, own_versions()))
    if "token" in chain.lower() or "authenticat" in chain.lower():
        return InputError(f"--address {address}: the token is missing or wrong. {TOKEN_REMEDY}")
    cause = str(error.__cause__ or error).strip().partition("\n")[0]
    if isinstance(error, ConnectionAbortedError):  # the server's traceback
        cause = str(error).strip().rpartition("\n")[2]
    return InputError(
        f"--address {address}: cannot join a Ray cluster there ({cause}). Give the head's "
        "own port, usually 6379, on a machine that is one of the cluster's nodes. From any "
        "other machine use `halfwidth submit`."
    )


@contextmanager
def _kept_environment() -> Iterator[None]:
    before = dict(os.environ)
    try:
        yield
    finally:
        for key in os.environ.keys() - before.keys():
            del os.environ[key]
        os.environ.update(before)


@contextmanager
def _kept_handler() -> Iterator[None]:
    """Ray replaces the SIGTERM handler when it connects, and again when it disconnects."""
    before = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if before is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, before)


@contextmanager
def _kept_level(logger: logging.Logger) -> Iterator[None]:
    before = logger.level
    try:
        yield
    finally:
        logger.setLevel(before)
