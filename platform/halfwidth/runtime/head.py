"""The process that owns a Ray of ours: ``python -m halfwidth.runtime.head DRIVER_PID CPUS [IP]``.

It prints the address, and waits for SIGTERM or the driver's death. Then it ends Ray's processes and
removes their folder, which a driver that was killed outright could not do.
"""

import ctypes
import json
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path

import psutil

from halfwidth.core.errors import InputError
from halfwidth.runtime.machine import usable_cores

_PR_SET_CHILD_SUBREAPER = 36
# Ray opens the folder that it is given to every user, so it gets one inside our private folder.
_RAY_FOLDER = "r"  # short, because Ray's sockets go inside and a socket's path is limited
_LONGEST_SOCKET = "session_2000-01-01_00-00-00_000000_4194304/sockets/plasma_store"
_SOCKET_BYTES = 107 if sys.platform == "linux" else 103
_SMALLEST_SHARED_MEMORY = 2**30
_SERVERS = {"gcs_server", "raylet"}


def main(driver: int, cpus: int, ip: str | None) -> None:
    signals = catch_stops()
    adopt_orphans()
    folder = _temporary_folder()
    try:
        # Ray starts in a second thread, so that this one can end it at any point of its start-up.
        threading.Thread(target=_serve, args=(folder, cpus, ip), daemon=True).start()
        while not signals and os.getppid() == driver:
            time.sleep(0.05)
    finally:
        end_children()
        shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def _temporary_folder() -> str:
    """A new folder that only this user can enter."""
    prefix = "halfwidth-"
    longest = Path(tempfile.gettempdir(), f"{prefix}12345678", _RAY_FOLDER, _LONGEST_SOCKET)
    fits = len(os.fsencode(longest)) <= _SOCKET_BYTES
    return tempfile.mkdtemp(prefix=prefix, dir=None if fits else "/tmp")


def _serve(folder: str, cpus: int, ip: str | None) -> None:
    """Start Ray. If one of its servers dies, tell the driver by closing the pipe."""
    with os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1) as answer:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        try:
            from halfwidth.runtime.ray_internals import start_head

            address = start_head(str(Path(folder, _RAY_FOLDER)), ip, *node_size(cpus))
            servers = ray_servers()
        except InputError as error:
            print(json.dumps({"refusal": str(error)}), file=answer)
            return
        except Exception:  # noqa: BLE001 - the driver reads the log as soon as the pipe closes
            traceback.print_exc()
            return
        print(json.dumps({"address": address, "folder": folder}), file=answer)
        while all(map(is_running, servers)):
            time.sleep(0.2)
    # Linux ends the other server with this thread, and a call of the driver's would then wait for
    # a minute. So it stays until the driver has left.
    threading.Event().wait()


def node_size(cpus: int) -> tuple[int, int, int]:
    """The CPUs (for 0, all that we may use), the bytes for workers, and those for objects."""
    from halfwidth.runtime.ray_internals import capacity

    cores, memory = capacity()
    store = object_store_bytes(memory, _free_shared_memory())
    return cpus or max(1, min(cores, usable_cores())), memory // 2, store


def object_store_bytes(memory: int, shared_memory: int) -> int:
    """Half the memory, so that any panel that the driver can hold fits beside it.

    This is a ceiling: a page costs nothing until it is written. It is lowered to fit /dev/shm,
    unless that is tiny, as in a container, where Ray maps a temporary file instead.
    """
    room = int(0.9 * shared_memory)
    return min(memory // 2, room) if room >= _SMALLEST_SHARED_MEMORY else memory // 2


def _free_shared_memory() -> int:
    return shutil.disk_usage("/dev/shm").free if Path("/dev/shm").is_dir() else 0


def catch_stops() -> list[int]:
    """A list that gets each signal to stop."""
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda number, frame: signals.append(number))
    return signals


def ray_servers() -> list[psutil.Process]:
    """Those that this process has started."""
    return [child for child in psutil.Process().children() if child.name() in _SERVERS]


def is_running(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def adopt_orphans() -> None:
    """Workers whose parent has died become our children, where they can be found."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def end_children() -> None:
    """Nothing of Ray's is worth a graceful exit: only the driver writes results."""
    deadline = time.monotonic() + 20
    while (children := psutil.Process().children(recursive=True)) and time.monotonic() < deadline:
        for child in children:
            with suppress(psutil.Error):
                child.kill()
        psutil.wait_procs(children, timeout=1)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3] if sys.argv[3:] else None)
