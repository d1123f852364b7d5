"""The process that talks to MLflow: one line of JSON in; any notices and one answer out."""

import json
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path

from halfwidth.tracking.imports import importing_mlflow
from halfwidth.tracking.record import Experiment, Record
from halfwidth.tracking.store import TrackingStore


def serve(store: TrackingStore) -> None:
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # MLflow prints links

    def say(**answer: str) -> None:
        print(json.dumps(answer), file=answers)

    with importing_mlflow():
        from halfwidth.tracking.opening import warm_up

    warm_up(store)
    for line in sys.stdin:
        say(**respond(store, line, lambda notice: say(notice=notice)))


def respond(store: TrackingStore, line: str, tell: Callable[[str], None]) -> dict[str, str]:
    from halfwidth.tracking.delivery import deliver
    from halfwidth.tracking.failure import explain

    try:
        request = json.loads(line)
        wanted, record = Experiment(**request["experiment"]), Record.from_json(request["record"])
        return {"run": deliver(store, wanted, request["identity"], record, tell)}
    except Exception as error:  # noqa: BLE001 - whatever a store raises, the results stand
        cause, advice = explain(error, store)
        return {"error": cause, "advice": advice}


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that a half-built store is removed
    try:
        serve(TrackingStore.for_runs_in(Path(sys.argv[1])))
    except SystemExit:
        os._exit(1)  # nothing is left to write, and unloading MLflow takes a second
