"""The process that owns a local Ray: ``python -m halfwidth.runtime.head DRIVER_PID CPUS``.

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
from typing import Any

import psutil

_PR_SET_CHILD_SUBREAPER = 36
# Ray opens the folder that it is given to every user, so it gets one inside our private folder.
_RAY_FOLDER = "r"  # short, because Ray's sockets go inside and a socket's path is limited
_LONGEST_SOCKET = "session_2000-01-01_00-00-00_000000_4194304/sockets/plasma_store"
_SOCKET_BYTES = 107 if sys.platform == "linux" else 103
_SMALLEST_SHARED_MEMORY = 2**30
_AGENTS = ("dashboard", "runtime_env")
_AGENT_PORTS = (
    "metrics-agent-port", "metrics_export_port", "dashboard_agent_listen_port",
    "runtime_env_agent_port",
)  # fmt: skip


def main(driver: int, cpus: int) -> None:
    # Ray starts in a second thread, so that this one can end it at any point of its start-up.
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda number, frame: signals.append(number))
    adopt_orphans()
    folder = _temporary_folder()
    try:
        threading.Thread(target=_serve, args=(folder, cpus), daemon=True).start()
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


def _serve(folder: str, cpus: int) -> None:
    """Start Ray. If one of its servers dies, tell the driver by closing the pipe.

    The other servers stay until the driver has left: a call of its would wait on them for a minute.
    """
    with os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1) as answer:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        try:
            node = _start_node(str(Path(folder, _RAY_FOLDER)), cpus)
        except Exception:  # noqa: BLE001 - the driver reads the log as soon as the pipe closes
            traceback.print_exc()
            return
        print(json.dumps({"address": node.gcs_address, "folder": folder}), file=answer)
        while not node.dead_processes():
            time.sleep(0.2)


def _start_node(folder: str, cpus: int) -> Any:
    from ray._common.utils import get_system_memory
    from ray._private import services
    from ray._private.node import Node
    from ray._private.parameter import RayParams
    from ray._private.utils import get_num_cpus

    class NodeWithoutDashboard(Node):
        def start_api_server(self, **options: Any) -> None:
            """Even with the dashboard off, its process would ask cloud metadata addresses."""

    start = services.start_ray_process
    services.start_ray_process = lambda command, *rest, **options: start(
        _without_agents(command), *rest, **options
    )
    memory = get_system_memory()
    allowed = len(os.sched_getaffinity(0)) if sys.platform == "linux" else sys.maxsize
    parameters = RayParams(
        num_cpus=cpus or max(1, min(int(get_num_cpus()), allowed)),
        memory=memory // 2,
        object_store_memory=object_store_bytes(memory, _free_shared_memory()),
        temp_dir=folder,
        no_monitor=True,
        include_dashboard=False,
        include_log_monitor=False,  # type: ignore[arg-type]  # Ray annotates this flag as text
    )
    return NodeWithoutDashboard(parameters, head=True, shutdown_at_exit=False, spawn_reaper=True)


def _without_agents(command: list[str]) -> list[str]:
    """The raylet's two Python agents serve only the dashboard, jobs and runtime environments.

    They would double the start-up's work and open three ports. The raylet insists on a command for
    each, and waits for its ports unless they are given; the last value of a flag counts.
    """
    if Path(command[0]).name != "raylet":
        return command
    # The raylet holds an agent's standard input, so `cat` lives exactly as long as the raylet.
    idle = [f"--{agent}_agent_command=/bin/sh -c 'exec cat'" for agent in _AGENTS]
    return [*command, *idle, *(f"--{name}=-1" for name in _AGENT_PORTS)]


def object_store_bytes(memory: int, shared_memory: int) -> int:
    """Half the memory, so that any panel that the driver can hold fits beside it.

    This is a ceiling: a page costs nothing until it is written. It is lowered to fit /dev/shm,
    unless that is tiny, as in a container, where Ray maps a temporary file instead.
    """
    room = int(0.9 * shared_memory)
    return min(memory // 2, room) if room >= _SMALLEST_SHARED_MEMORY else memory // 2


def _free_shared_memory() -> int:
    return shutil.disk_usage("/dev/shm").free if Path("/dev/shm").is_dir() else 0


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
    main(int(sys.argv[1]), int(sys.argv[2]))
