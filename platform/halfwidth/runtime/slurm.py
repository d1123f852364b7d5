"""One Ray across a Slurm job's nodes: ``python -m halfwidth.runtime.slurm COMMAND...``.

The command runs on the first node, with ``--address`` added, and its exit code is ours. The token
travels in the environment alone.
"""

import os
import re
import signal
import socket
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack

from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.runtime.local import LocalRay, ray_environment

_LEAVING_SECONDS = 12.0  # for the driver, then the nodes. Slurm kills all 30 s after its SIGTERM


def run(command: Sequence[str]) -> int:
    if "SLURM_CPUS_ON_NODE" not in os.environ:
        raise InputError("This runs inside a Slurm job. Submit infra/halfwidth.sbatch with sbatch.")
    here = os.environ["SLURMD_NODENAME"]
    nodes = _scontrol("hostnames", os.environ["SLURM_JOB_NODELIST"]).split()
    others = [node for node in nodes if node != here]
    with ExitStack() as exits:
        ip = _address_facing(others[0]) if others else None
        head = LocalRay(int(os.environ["SLURM_CPUS_ON_NODE"]), ip)
        exits.callback(head.stop)
        address = head.address()
        if others:
            settings = ray_environment(head.token)
            step = subprocess.Popen(_srun(others, head), env=settings, stdin=subprocess.PIPE)
            exits.callback(_dismiss, step)
        token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": head.token}
        driver = subprocess.Popen([*command, "--address", address], env=os.environ | token)
        exits.callback(_dismiss, driver)
        code = driver.wait()
    return code if code >= 0 else 128 - code


def _srun(nodes: list[str], head: LocalRay) -> list[str]:
    """A node that fails is left out, and the run goes on with the others."""
    return [
        "srun", f"--nodelist={','.join(nodes)}", f"--nodes={len(nodes)}", f"--ntasks={len(nodes)}",
        "--ntasks-per-node=1", "--whole", "--cpu-bind=none", "--mpi=none", "--export=ALL",
        "--kill-on-bad-exit=0", "--wait=0", "--no-kill", "--quiet", "--input=all",
        sys.executable, "-Pm", "halfwidth.runtime.node", head.address(), str(head.folder),
    ]  # fmt: skip


def _address_facing(node: str) -> str:
    """Ours, on the network that Slurm uses. Our own name may stand for a loopback address."""
    listed = re.search(r"NodeAddr=(\S+)", _scontrol("node", node))
    try:
        with socket.socket(type=socket.SOCK_DGRAM) as route:
            route.connect((listed[1] if listed else node, 9))  # this sends nothing
            return str(route.getsockname()[0])
    except OSError as error:
        raise HalfwidthError(f"Found no route to the node {node}: {error}.") from error


def _scontrol(*subject: str) -> str:
    done = subprocess.run(["scontrol", "show", *subject], capture_output=True, text=True)
    if done.returncode:
        raise HalfwidthError(f"`scontrol show {subject[0]}` failed: {done.stderr.strip()}")
    return done.stdout


def _dismiss(process: subprocess.Popen[bytes]) -> None:
    if process.stdin:  # on SIGTERM, srun would kill the nodes before they removed their files
        process.stdin.close()
    else:
        process.terminate()
    try:
        process.wait(_LEAVING_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()


def _stop(number: int, _: object) -> None:
    signal.signal(number, signal.SIG_IGN)  # both Slurm and the batch script may send it
    sys.exit(128 + number)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, _stop)
    try:
        sys.exit(run(sys.argv[1:]))
    except (HalfwidthError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
