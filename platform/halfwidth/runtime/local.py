"""A private Ray on this machine, which listens on loopback and contacts nothing else."""

import json
import os
import secrets
import select
import shutil
import subprocess
import sys
import tempfile

from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.runtime.worker import SINGLE_THREADED

_START_SECONDS = 180
PRIVATE_RAY = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on Linux too, this keeps Ray to 127.0.0.1
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "file:///dev/null",
}
# On a busy machine, Ray's own limits of 30 to 60 s end its job server before that has started.
PATIENT_JOB_SERVER = {
    "RAY_DASHBOARD_STARTUP_TIMEOUT_S": str(_START_SECONDS),
    "RAY_DASHBOARD_SUBPROCESS_MODULE_WAIT_READY_TIMEOUT": str(_START_SECONDS),
}
_SETTINGS = PRIVATE_RAY | {
    "RAY_AUTH_MODE": "token",  # off by default in older releases
    "RAY_OBJECT_STORE_ALLOW_SLOW_STORAGE": "1",
    "RAY_ENABLE_MAC_LARGE_OBJECT_STORE": "1",
    "RAY_process_group_cleanup_enabled": "1",  # older releases leave a dead worker's children
    "RAY_enable_metrics_collection": "0",
    "RAY_enable_pipe_based_agent_to_parent_health_check": "1",
}
# These would point the new Ray at some other cluster's servers or ports.
_NOT_INHERITED = (
    "RAY_ADDRESS", "RAY_REDIS_ADDRESS", "RAY_GCS_SERVER_PORT", "RAY_AUTH_TOKEN_PATH",
    "RAY_ENABLE_K8S_TOKEN_AUTH", "RAY_JOB_CONFIG_JSON_ENV_VAR",
)  # fmt: skip


def ray_environment(token: str) -> dict[str, str]:
    """For a process that starts a node."""
    inherited = {key: value for key, value in os.environ.items() if key not in _NOT_INHERITED}
    own = {
        "RAY_AUTH_TOKEN": token,
        "PYTHONPATH": os.pathsep.join(str(entry or ".") for entry in sys.path),
    }
    return inherited | SINGLE_THREADED | _SETTINGS | own


class LocalRay:
    """Starts in the background when it is made. Only its processes get its settings.

    With ``ip``, an address of this machine, it leaves loopback so that other nodes can join.
    """

    def __init__(self, cpus: int | None, ip: str | None = None) -> None:
        self.token = secrets.token_hex(32)
        self.folder: str | None = None  # known with the address
        self._address: str | None = None
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - closed in `stop`
        arguments = [str(os.getpid()), str(cpus or 0), *([ip] if ip else [])]
        self._head = subprocess.Popen(
            [sys.executable, "-Pm", "halfwidth.runtime.head", *arguments],
            env=ray_environment(self.token),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=self._log,
            start_new_session=True,  # Ctrl-C then reaches the driver alone
        )

    def address(self) -> str:
        """Wait until Ray is up."""
        self._address = self._address or self._read_address()
        return self._address

    def _read_address(self) -> str:
        assert self._head.stdout is not None
        answered, _, _ = select.select([self._head.stdout], [], [], _START_SECONDS)
        line = self._head.stdout.readline() if answered else b""
        if not line:
            self._log.seek(0)
            last = self._log.read().decode(errors="replace").strip().splitlines()[-3:]
            cause = "\n".join(last) if answered else f"no answer in {_START_SECONDS} s"
            raise HalfwidthError(f"Ray did not start on this machine: {cause}")
        answer = json.loads(line)
        if "refusal" in answer:
            raise InputError(answer["refusal"])
        self.folder = answer["folder"]
        return str(answer["address"])

    def is_alive(self) -> bool:
        """After the address, the pipe has nothing to read but its end."""
        assert self._head.stdout is not None
        return not select.select([self._head.stdout], [], [], 0)[0]

    def stop(self) -> None:
        with self._head, self._log:
            self._head.terminate()
        if self.folder:  # still there only if the head itself was killed
            shutil.rmtree(self.folder, ignore_errors=True)
