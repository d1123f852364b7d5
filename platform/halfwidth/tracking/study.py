"""A coverage study as an MLflow run, with a child for each design or interval."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from halfwidth.tracking.record import (
    FOLDER_TAG,
    KIND_TAG,
    Experiment,
    Record,
    flatten,
    number,
    safe_key,
)
from halfwidth.tracking.tracker import Tracker

EXPERIMENT = Experiment("halfwidth coverage")


def track_study(
    folder: Path,
    name: str,
    run_id: str,
    parameters: Mapping[str, Any],
    metrics: Mapping[str, Mapping[str, float]],
    artifacts: list[Path],
) -> str:
    """Log the study in ``folder`` once, and return its MLflow run id.

    ``parameters`` may be nested; ``metrics`` holds each child's metrics under the child's name.
    """
    shared = flatten(parameters)
    children = [
        Record(child, shared, {safe_key(key): number(value) for key, value in values.items()})
        for child, values in metrics.items()
    ]
    record = Record(
        name,
        shared,
        tags={"halfwidth.run_id": run_id, KIND_TAG: "study", FOLDER_TAG: str(folder.resolve())},
        artifacts={str(path.resolve()): "" for path in artifacts},
        children=children,
    )
    remedy = f"The results are safe in {folder}; run the same command again to upload them."
    with Tracker(folder.resolve().parent) as tracker:
        return tracker.send(EXPERIMENT, f"{run_id}/{folder.resolve().name}", record, remedy)
