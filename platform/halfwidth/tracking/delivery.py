"""One upload from end to end, with how long it waits for a server and when it tries again."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from halfwidth.tracking.backoff import Unconfirmed, backing_off
from halfwidth.tracking.opening import connect
from halfwidth.tracking.record import Experiment, Record
from halfwidth.tracking.store import TrackingStore
from halfwidth.tracking.upload import open_experiment, upload

FIRST_CONTACT_SECONDS = 5
REQUEST_SECONDS = 30
_TIMEOUT = "MLFLOW_HTTP_REQUEST_TIMEOUT"


def deliver(
    store: TrackingStore,
    wanted: Experiment,
    identity: str,
    record: Record,
    tell: Callable[[str], None],
) -> str:
    """The record's MLflow run id. ``tell`` hears of a backup, and of waiting."""
    with backing_off(tell):
        client = connect(store, tell)
        with store.lock():
            experiment = _reach(client, store, wanted)
            try:
                return _complete(client, experiment, identity, record)
            except (MlflowException, OSError):
                # The upload is retried and not the request, which could create a run twice.
                return _complete(client, _reach(client, store, wanted), identity, record)


def _reach(client: MlflowClient, store: TrackingStore, wanted: Experiment) -> str:
    """Open the experiment, giving up soon on a silent server."""
    with _timeout(FIRST_CONTACT_SECONDS):
        return open_experiment(client, store, wanted)


def _complete(client: MlflowClient, experiment: str, identity: str, record: Record) -> str:
    with _timeout(REQUEST_SECONDS):
        while True:
            try:
                return upload(client, experiment, identity, record)
            except Unconfirmed:  # each follows a wait, and their total is bounded
                continue


@contextmanager
def _timeout(seconds: int) -> Iterator[None]:
    """Unless the user has set one. MLflow reads it at each request."""
    is_ours = not os.environ.get(_TIMEOUT)
    if is_ours:
        os.environ[_TIMEOUT] = str(seconds)
    try:
        yield
    finally:
        if is_ours:
            del os.environ[_TIMEOUT]
