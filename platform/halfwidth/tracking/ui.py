"""MLflow's UI, served by this one process on loopback, to its owner alone.

``mlflow server`` would add a supervisor, workers, a job runner and an assistant that runs shell
commands. With one process there is nothing to leave behind, however it is ended.
"""

import json
import logging
import os
import socket
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.runs.folder import MANIFEST
from halfwidth.runs.sweep_index import INDEX
from halfwidth.tracking.guard import Guard
from halfwidth.tracking.imports import importing_mlflow
from halfwidth.tracking.invitation import Invitation, invite
from halfwidth.tracking.later import is_finished
from halfwidth.tracking.private import private_folder
from halfwidth.tracking.record import FOLDER_TAG, KIND_TAG, SWEEP_TAG
from halfwidth.tracking.secrets import redact
from halfwidth.tracking.store import DATABASE, TrackingStore, track_command
from halfwidth.tracking.views import backtest_layout

if TYPE_CHECKING:
    from flask import Flask
    from mlflow import MlflowClient

HOST = "127.0.0.1"
DEFAULT_PORT = 5000


def find_store(folder: Path) -> TrackingStore:
    """The store of a run folder, or of a folder of runs."""
    folder = folder.resolve()
    is_run = any((folder / name).is_file() for name in (MANIFEST, INDEX))
    store = TrackingStore.for_runs_in(folder.parent if is_run else folder)
    if store.file is None or store.file.exists():
        return store
    if store.given_uri:
        raise InputError(
            f"MLFLOW_TRACKING_URI names {store.file}, which does not exist. Correct or unset it; "
            f"or create that store with: {track_command(store.folder)}"
        )
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give a run folder or the folder of your runs.")
    # A run still being written. Above a folder of runs, an mlflow.db is some other store.
    if (folder.parent / DATABASE).is_file() and not any(map(is_finished, folder.iterdir())):
        return TrackingStore(folder.parent)
    raise InputError(
        f"There is no {DATABASE} in {store.folder}. Give a run folder or the folder of your runs; "
        f"if they are there but were not tracked, first run {track_command(store.folder)}"
    )


def serve(
    store: TrackingStore, folder: Path, port: int | None, announce: Callable[[Invitation], None]
) -> None:
    """Serve until interrupted. It changes the environment: the process must be ours alone."""
    from werkzeug.serving import make_server

    private = private_folder()
    tempfile.tempdir = str(private)  # MLflow's lock files have names that anyone can foresee
    with _listen(port) as listener, ExitStack() as notices:

        def tell(notice: str) -> None:  # held back: scripts take the address from the first line
            notices.callback(print, f"Note: {notice}", file=sys.stderr)

        port = listener.getsockname()[1]
        guard = Guard(_application(store, folder.resolve(), tell))
        server = make_server(HOST, port, guard, threaded=True, fd=listener.fileno())
        with invite(f"http://{HOST}:{port}", guard.token, private) as invitation:
            announce(invitation)
            notices.close()
            server.serve_forever()  # returns at Ctrl-C


def _listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server((HOST, DEFAULT_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return socket.create_server((HOST, 0))
        cause = os.strerror(error.errno or 0)
        raise InputError(f"Cannot listen on port {port}: {cause}. Give another --port.") from None


def _application(store: TrackingStore, folder: Path, tell: Callable[[str], None]) -> "Flask":
    os.environ.setdefault("PGCONNECT_TIMEOUT", "5")
    os.environ.update(
        MLFLOW_CONFIGURE_LOGGING="false",
        MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false",
        # How `mlflow server` tells its workers where the store is.
        _MLFLOW_SERVER_FILE_STORE=store.uri,
        _MLFLOW_SERVER_REGISTRY_STORE=store.uri,
        _MLFLOW_SERVER_ARTIFACT_ROOT=store.artifact_root or "",
    )
    _log_errors_only()
    with importing_mlflow():
        from halfwidth.tracking.failure import explain
        from halfwidth.tracking.opening import connect

    try:
        client = connect(store, tell)
    except Exception as error:  # noqa: BLE001 - any database driver's error
        cause, advice = explain(error, store)
        raise HalfwidthError(f"Cannot open {store!r}: {cause}. {advice}".strip()) from None

    with importing_mlflow(), warnings.catch_warnings(action="ignore"):  # about its dependencies
        from mlflow.server import app

    page = (Path(str(app.static_folder)) / "index.html").read_text("utf-8")
    script = Path(__file__).with_name("landing.js").read_text("utf-8")

    def index() -> str:
        landing = json.dumps(_landing(client, folder)).replace("<", "\\u003c")
        return page.replace("</head>", f"<script>{script}({landing})</script></head>", 1)

    app.view_functions["serve"] = index
    return app


def _landing(client: "MlflowClient", folder: Path) -> dict[str, Any]:
    """Where the page opens: on the run or the sweep in this folder, or else on the newest."""
    experiments = [found.experiment_id for found in client.search_experiments()]
    parents = client.search_runs(experiments, f"tags.`{FOLDER_TAG}` LIKE '%'", max_results=100)
    if not parents:
        return {"experiment": None}
    named = [run for run in parents if Path(run.data.tags[FOLDER_TAG]).name == folder.name]
    swept = [run for run in parents if run.data.tags.get(SWEEP_TAG) == folder.name]
    wanted = named[:1] or swept or parents[:1]
    run = wanted[0]
    is_backtest = run.data.tags.get(KIND_TAG) == "backtest"
    has_models = any(key.startswith("models.") for key in run.data.params)
    return {
        "experiment": run.info.experiment_id,
        "view": backtest_layout(has_models) if is_backtest else {},
        "unfold": [each.info.run_id for each in wanted],
    }


class _Redacting(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return redact(super().format(record))


def _log_errors_only() -> None:
    warnings.filterwarnings("ignore", module=r"mlflow\.server")  # about its dependencies
    handler = logging.StreamHandler()
    handler.setLevel(logging.ERROR)
    handler.setFormatter(_Redacting())
    logging.basicConfig(handlers=[handler], force=True)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
