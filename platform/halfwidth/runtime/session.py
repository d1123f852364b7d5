"""This process's connection to Ray, which leaves the process as it found it."""

import logging
import math
import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import ray
from ray._private import ray_constants
from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]
from ray.exceptions import AuthenticationError, RayError

from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.runtime.address import TOKEN_REMEDY, check_cluster_address, split
from halfwidth.runtime.local import LocalRay

_RETRY_SECONDS = 0.2
_HEAD_SILENT_SECONDS = 20.0  # Ray ends the driver abruptly after 60 s without its head
RESUME = "Finished work is cached, so the same command resumes."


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
                self._exits.enter_context(_token(local.token))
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
        self.check()
        return dict(ray.cluster_resources())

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
        deadline = time.monotonic() + _HEAD_SILENT_SECONDS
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
        try:
            with _constant("NUM_REDIS_GET_RETRIES", 2):  # twenty tries would take minutes
                self._connect(address)
        except (RayError, ConnectionError, RuntimeError, ValueError) as error:
            chain = f"{error} {error.__cause__}".lower()
            if isinstance(error, AuthenticationError) or "token" in chain:
                raise InputError(
                    f"--address {address}: the token is missing or wrong. {TOKEN_REMEDY}"
                ) from None
            cause = str(error.__cause__ or error).strip().partition("\n")[0]
            raise InputError(
                f"--address {address}: cannot join a Ray cluster there ({cause}). Give the head's "
                "own port, usually 6379, on a machine that is one of the cluster's nodes. From any "
                "other machine use `halfwidth submit`."
            ) from error

    def _connect(self, address: str) -> None:
        # Otherwise Ray looks for the address that faces a public DNS server, and swaps 127.0.0.1
        # for it. A driver needs neither: it takes its node's address. Ray's variable for this is
        # read at import, which may have been before ours.
        self._exits.enter_context(_constant("ENABLE_RAY_CLUSTER", False))
        self._exits.enter_context(_kept_handler())
        self._exits.callback(self._disconnect)
        with _kept_environment(), _kept_handler(), _kept_level(logging.getLogger("ray")):
            os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
            ray.init(address, log_to_driver=False, logging_level=logging.ERROR, _skip_env_hook=True)

    def _disconnect(self) -> None:
        # In a thread, because it may wait for ever on a head that is gone.
        thread = threading.Thread(target=ray.shutdown, daemon=True)
        thread.start()
        thread.join(5 if self._lost else 60)


@contextmanager
def _token(token: str) -> Iterator[None]:
    """Ray reads the token once and keeps it, so the environment holds it only for a moment."""
    loader = AuthenticationTokenLoader.instance()
    with _kept_environment():
        os.environ["RAY_AUTH_TOKEN"] = token
        loader.reset_cache()
        loader.has_token(ignore_auth_mode=True)
    try:
        yield
    finally:
        loader.reset_cache()


@contextmanager
def _constant(name: str, value: Any) -> Iterator[None]:
    before = getattr(ray_constants, name)
    setattr(ray_constants, name, value)
    try:
        yield
    finally:
        setattr(ray_constants, name, before)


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
