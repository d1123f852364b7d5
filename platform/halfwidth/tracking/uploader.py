"""The process that talks to MLflow: one line of JSON in; any notices and one answer out."""

import json
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from halfwidth.tracking.failure import explain
from halfwidth.tracking.opening import connect, warm_up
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

    def say(**answer: str) -> None:
        print(json.dumps(answer), file=answers)

    warm_up(store)
    for line in sys.stdin:
        try:
            say(run=_handle(store, json.loads(line), lambda notice: say(notice=notice)))
        except Exception as error:  # noqa: BLE001 - whatever a store raises, the results stand
            cause, advice = explain(error, store)
            say(error=cause, advice=advice)


def _handle(store: TrackingStore, request: dict[str, Any], tell: Callable[[str], None]) -> str:
    client, record = connect(store, tell), Record.from_json(request["record"])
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


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that a half-built store is removed
    try:
        serve(TrackingStore.for_runs_in(Path(sys.argv[1])))
    except SystemExit:
        os._exit(1)  # nothing is left to write, and unloading MLflow takes a second
