"""A worker node in a Slurm job: ``python -m halfwidth.runtime.node HEAD FOLDER``.

When its input ends or SIGTERM comes, it ends Ray's processes and removes their folder.
"""

import io
import os
import select
import shutil
import socket
import stat
import sys
import threading
import time
from contextlib import ExitStack, redirect_stdout
from pathlib import Path

from halfwidth.runtime.address import split
from halfwidth.runtime.head import (
    adopt_orphans,
    catch_stops,
    end_children,
    is_running,
    node_size,
    ray_servers,
)


def main(head: str, folder: Path, cpus: int) -> None:
    signals = catch_stops()
    adopt_orphans()
    with ExitStack() as exits:
        if make_private(folder):
            exits.callback(shutil.rmtree, folder, ignore_errors=True)
        exits.callback(end_children)
        # In a second thread, so that this one can end Ray at any point of its start-up.
        node = threading.Thread(target=_serve, args=(head, cpus), daemon=True)
        node.start()
        while node.is_alive() and not signals and not select.select([sys.stdin], [], [], 0.2)[0]:
            pass


def _serve(head: str, cpus: int) -> None:
    try:
        _join(head, cpus)
    except Exception as error:  # noqa: BLE001 - Ray raises bare ones
        _say(f"could not join, so the run goes on without it: {error}")
        return
    _say(f"has joined with {cpus} CPUs.")
    servers = ray_servers()
    while all(map(is_running, servers)):
        time.sleep(0.2)


def _say(news: str) -> None:
    print(f"The node {socket.gethostname()} {news}", file=sys.stderr, flush=True)


def make_private(folder: Path) -> bool:
    """Ray uses the head's path on every node, and would open it to every user.

    False if it is there already, as on a shared disk. It is then the head's to remove.
    """
    try:
        folder.mkdir(0o700, parents=True)
    except FileExistsError:
        found = folder.lstat()
        if found.st_uid != os.getuid() or stat.filemode(found.st_mode) != "drwx------":
            raise PermissionError(f"{folder} exists, and is not a private folder.") from None
        return False
    return True


def _join(head: str, cpus: int) -> None:
    from halfwidth.runtime.ray_internals import start_node

    with socket.create_connection(split(head), timeout=30) as connection:
        ip = connection.getsockname()[0]  # the one that the head can reach
    cpus, memory, store = node_size(cpus)
    options = {
        "address": head,
        "num-cpus": cpus,
        "memory": memory,
        "object-store-memory": store,
        # Any free ports, because another job on this machine may hold Ray's usual ones.
        "min-worker-port": 0,
        "max-worker-port": 0,
    }
    with redirect_stdout(io.StringIO()):  # it recommends `ray stop`, which ends other jobs' Rays
        start_node(ip, ["--log-style=pretty", *(f"--{k}={value}" for k, value in options.items())])


if __name__ == "__main__":
    try:
        main(sys.argv[1], Path(sys.argv[2]), int(os.environ["SLURM_CPUS_ON_NODE"]))
    except OSError as error:
        _say(f"has no folder for Ray, so the run goes on without it: {error}")
        sys.exit(1)
    os._exit(0)  # Ray may still be starting in its thread
