"""Start a Ray head and worker nodes on this machine, on loopback only. Ctrl-C ends them all.

The token is RAY_AUTH_TOKEN or else a new one, and is kept in a file that only you can read.
"""

import argparse
import os
import secrets
import signal
import socket
import sys
import tempfile
import time
from pathlib import Path

from halfwidth.runtime.head import adopt_orphans, end_children
from halfwidth.runtime.local import PATIENT_JOB_SERVER, PRIVATE_RAY


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def read_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default, meaning in (
        ("--workers", 2, "worker nodes"),
        ("--cpus", 1, "CPUs of each worker node"),
        ("--store-mb", 1000, "each node's object store, which must hold the panel"),
        ("--port", 6379, "for halfwidth run"),
        ("--jobs-port", 8265, "for halfwidth submit"),
    ):
        parser.add_argument(name, type=positive, default=default, help=f"{meaning} ({default})")
    options = parser.parse_args()
    for port in (options.port, options.jobs_port):
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except (OSError, OverflowError):
            parser.error(f"cannot listen on port {port}. Give another --port or --jobs-port.")
    return options


def prepare_environment(state: Path) -> None:
    """Before Ray is imported."""
    (state / "token").touch(0o600)
    (state / "token").write_text(os.environ.pop("RAY_AUTH_TOKEN", "") or secrets.token_hex(32))
    # A head asks cloud metadata addresses where it runs, unless it finds this file in its HOME.
    (state / "ray_bootstrap_config.yaml").write_text("{}")
    # Submitted jobs keep their cache in the real HOME, so that the next cluster can resume them.
    os.environ.setdefault("HALFWIDTH_CLUSTER_DIR", str(Path.home() / "halfwidth-runs"))
    os.environ.pop("RAY_ADDRESS", None)
    os.environ.update(PRIVATE_RAY | PATIENT_JOB_SERVER, HOME=str(state), RAY_TMPDIR=str(state))
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN_PATH=f"{state}/token")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def serve(options: argparse.Namespace, state: Path) -> None:
    # Not `ray start`: it joins a cluster only by an address that other machines can reach.
    from ray.cluster_utils import Cluster

    store = options.store_mb * 10**6
    cluster = Cluster(shutdown_at_exit=False)
    head = cluster.add_node(
        num_cpus=0,  # its CPU is for the job's driver
        gcs_server_port=options.port,
        include_dashboard=True,
        dashboard_host="127.0.0.1",
        dashboard_port=options.jobs_port,
        dashboard_agent_listen_port=free_port(),  # given 0, an older Ray cannot find a job's log
        object_store_memory=store,
    )
    for _ in range(options.workers):
        cluster.add_node(
            num_cpus=options.cpus, object_store_memory=store, dashboard_agent_listen_port=0
        )
    print(
        "The cluster is up. Ctrl-C ends it. In another terminal:",
        f"  export RAY_AUTH_TOKEN_PATH={state}/token",
        f"  halfwidth run CONFIG --address 127.0.0.1:{options.port}",
        f"  halfwidth submit CONFIG --address http://127.0.0.1:{options.jobs_port}",
        sep="\n",
        flush=True,
    )
    while not (dead := head.dead_processes()):
        time.sleep(1)
    sys.exit(f"Error: the head's {dead[0][0]} ended.")


def main() -> None:
    options = read_options()
    stops = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    for number in stops:
        signal.signal(number, lambda *_: sys.exit())
    adopt_orphans()
    # Not under TMPDIR: Ray's sockets go in here, and a socket's path must be short.
    with tempfile.TemporaryDirectory(prefix="halfwidth-ray-", dir="/tmp") as state:
        try:
            prepare_environment(Path(state))
            serve(options, Path(state))
        finally:
            for number in stops:
                signal.signal(number, signal.SIG_IGN)
            end_children()  # not `ray stop`, which would end every Ray on the machine


if __name__ == "__main__":
    main()
