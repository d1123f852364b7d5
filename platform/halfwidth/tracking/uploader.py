"""The process that talks to MLflow: one line of JSON in, one line out."""

import json
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from halfwidth.errors import HalfwidthError
from halfwidth.tracking.record import Experiment, Record
from halfwidth.tracking.store import TrackingStore
from halfwidth.tracking.upload import open_experiment, upload

_TIMEOUT = "MLFLOW_HTTP_REQUEST_TIMEOUT"
_USERS_TIMEOUT = os.environ.get(_TIMEOUT)
FIRST_CONTACT_SECONDS = 5
REQUEST_SECONDS = 30


def serve(store: TrackingStore) -> None:
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # MLflow prints links
    if store.file:
        with suppress(Exception):  # only a head start: the first request reports any failure
            store.connect()
    for line in sys.stdin:
        try:
            answer = {"run": _handle(store, json.loads(line))}
        except Exception as error:  # noqa: BLE001 - whatever a store raises, the results stand
            answer = {"error": _cause(error)}
        print(json.dumps(answer), file=answers)


def _handle(store: TrackingStore, request: dict[str, Any]) -> str:
    client, record = store.connect(), Record.from_json(request["record"])
    wanted = Experiment(**request["experiment"])
    with store.lock():
        experiment = _reach(client, store, wanted)
        try:
            return upload(client, experiment, request["identity"], record)
        except (MlflowException, OSError):
            # The upload is retried and not the request, which could create a run twice.
            experiment = _reach(client, store, wanted)
            return upload(client, experiment, request["identity"], record)


def _reach(client: MlflowClient, store: TrackingStore, wanted: Experiment) -> str:
    """Open the experiment, giving up soon on a silent server. MLflow reads the limit each time."""
    os.environ[_TIMEOUT] = _USERS_TIMEOUT or str(FIRST_CONTACT_SECONDS)
    experiment = open_experiment(client, store, wanted)
    os.environ[_TIMEOUT] = _USERS_TIMEOUT or str(REQUEST_SECONDS)
    return experiment


def _cause(error: BaseException) -> str:
    """The system's own words for a network failure, which libraries wrap four deep."""
    inner: BaseException | None = error
    while inner is not None:
        if isinstance(inner, ConnectionError | TimeoutError):
            return inner.strerror or str(inner)
        inner = inner.__cause__ or inner.__context__
    return str(error) if isinstance(error, HalfwidthError) else f"{type(error).__name__}: {error}"


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that a half-built store is removed
    try:
        serve(TrackingStore.for_runs_in(Path(sys.argv[1])))
    except SystemExit:
        os._exit(1)  # nothing is left to write, and unloading MLflow takes a second
