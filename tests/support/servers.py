"""A real PostgreSQL and a real MLflow server, on loopback, and reading back what they hold."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
import requests

from halfwidth.tracking.store import NO_OUTSIDE_CALLS
from support.processes import started, wait_until


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def _postgres_programs():
    found = [
        *filter(None, [shutil.which("initdb")]),
        *Path("/usr/lib/postgresql").glob("*/*/initdb"),
    ]
    if not found:
        pytest.skip("PostgreSQL is not installed")
    return Path(found[0]).resolve().parent


@contextmanager
def postgres(password):
    """The port of a new server, whose user ``mlflow`` needs this password."""
    programs, port = _postgres_programs(), free_port()
    user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *options):
            command = [programs / program, "--pgdata", "data", *options]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        Path(folder, "password").write_text(password)
        run("initdb", "-U", "mlflow", "--pwfile=password", "--auth=scram-sha-256", "-NEUTF8")
        run("pg_ctl", "start", "-l", "log", "-o", f"-F -h 127.0.0.1 -p {port} -k ''")
        try:
            yield port
        finally:
            run("pg_ctl", "stop", "--mode=immediate")


@contextmanager
def mlflow_server(options, port, log, **settings):
    command = ["mlflow", "server", *options, "--host=127.0.0.1", f"--port={port}"]
    with (
        log.open("w") as output,
        started(command, output, **NO_OUTSIDE_CALLS, **settings) as server,
    ):
        reader = Reader(f"http://127.0.0.1:{port}")
        wait_until(reader.is_up, server)
        yield reader


class Reader:
    """MLflow's REST interface, which shares no code with our uploader."""

    def __init__(self, address):
        self.address = address
        self._session = requests.Session()
        self._session.trust_env = False

    def is_up(self):
        with suppress(requests.ConnectionError):
            return self._session.get(f"{self.address}/health", timeout=60).ok

    def get(self, path, /, **query):
        response = self._session.get(f"{self.address}/{path}", params=query, timeout=60)
        response.raise_for_status()
        return response

    def post(self, path, **body):
        response = self._session.post(
            f"{self.address}/api/2.0/mlflow/{path}", json=body, timeout=60
        )
        response.raise_for_status()
        return response.json()

    def runs(self):
        """Each run's ``info``, with its ``tags``, ``params`` and ``metrics`` as dicts."""
        experiments = self.post("experiments/search", max_results=100)["experiments"]
        found = self.post("runs/search", experiment_ids=[e["experiment_id"] for e in experiments])
        return [
            run["info"]
            | {
                kind: {each["key"]: each.get("value") for each in run["data"].get(kind, [])}
                for kind in ("tags", "params", "metrics")
            }
            for run in found.get("runs", [])
        ]

    def history(self, run, key):
        path = "api/2.0/mlflow/metrics/get-history"
        points = self.get(path, run_id=run["run_id"], metric_key=key).json()["metrics"]
        return [point["value"] for point in sorted(points, key=lambda point: point["step"])]

    def artifact(self, run, name):
        return self.get("get-artifact", run_uuid=run["run_id"], path=name).content


@contextmanager
def halfwidth_ui(folder, **settings):
    """A reader without a token, which also has the printed ``link`` and the ``process``."""
    with started(["halfwidth", "ui", folder, "--port", 0], **settings) as process:
        line = process.stdout.readline()
        assert line.startswith("MLflow is at http://127.0.0.1:"), line + process.stdout.read()
        reader = Reader(line.split()[3])
        reader.link, reader.process = process.stdout.readline().split()[-1], process
        yield reader
