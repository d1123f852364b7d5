"""A real PostgreSQL and a real MLflow server, on loopback, and reading back what they hold."""

import os
import random
import shutil
import socket
import subprocess
import tempfile
import threading
from contextlib import closing, contextmanager, suppress
from functools import cache
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import requests

from halfwidth.tracking.store import NO_OUTSIDE_CALLS
from support.processes import started, wait_until


def free_port():
    """Below the ports that the system hands out, so that no connection takes it meanwhile."""
    while True:
        port = random.SystemRandom().randrange(20_000, 32_768)
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
            return port


@contextmanager
def serving(handler):
    """The address of a small server. With threads, or an idle connection would block it."""
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def proxy(address, interfere):
    """The address of a way to the server at ``address``.

    ``interfere(path, body, forward)`` may return a status, headers and a body to answer with,
    whether or not it has called ``forward``. Otherwise the server's answer is given.
    """

    class Proxy(BaseHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))

            @cache
            def forward():
                with closing(HTTPConnection(address.removeprefix("http://"))) as server:
                    headers = {k: v for k, v in self.headers.items() if k != "Host"}
                    server.request(self.command, self.path, body, headers)
                    answer = server.getresponse()
                    return answer.status, {"Content-Type": "application/json"}, answer.read()

            status, headers, content = interfere(self.path, body, forward) or forward()
            self.send_response(status)
            for name, value in {**headers, "Content-Length": len(content)}.items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_POST = do_PUT = relay

        def log_message(self, *_):
            pass

    with serving(Proxy) as own_address:
        yield own_address


_WATCH = """
import os, sys

def watch(event, details):
    if event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = details[0]
    elif event in ("socket.connect", "socket.sendto") and isinstance(details[1], tuple):
        host = details[1][0]
    else:
        return
    with open(os.path.join(os.path.dirname(__file__), "hosts"), "a") as hosts:
        print(host, file=hosts)
    if host != "127.0.0.1":
        raise OSError("only loopback may be reached")

sys.addaudithook(watch)
# By these MLflow knows a test, and would turn its telemetry off without being asked.
for name in ("PYTEST_CURRENT_TEST", "CI", "GITHUB_ACTIONS", "DO_NOT_TRACK"):
    os.environ.pop(name, None)
"""


def watching_hosts(folder):
    """Settings under which Python reaches loopback alone, and a function for the hosts it tried."""
    (folder / "sitecustomize.py").write_text(_WATCH)
    (folder / "hosts").touch()
    path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    return {"PYTHONPATH": path}, lambda: set((folder / "hosts").read_text().split())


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
        reader.runs()  # the first request opens the store, which can outlast a client's patience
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

    def runs(self, experiment=None):
        """Each run's ``info``, with its ``tags``, ``params`` and ``metrics`` as dicts."""
        experiments = self.post("experiments/search", max_results=100)["experiments"]
        experiments = [each for each in experiments if experiment in (None, each["name"])]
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
        query = {"run_id": run["run_id"], "metric_key": key, "max_results": 25_000}
        points = self.get(path, **query).json()["metrics"]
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
