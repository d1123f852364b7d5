"""A coverage study as an MLflow run, with a child for each design or interval."""

from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from halfwidth.runs.results import RunTables
from halfwidth.tracking.record import (
    FOLDER_TAG,
    KIND_TAG,
    RUN_ID_TAG,
    Experiment,
    Record,
    flatten,
    number,
    safe_key,
)
from halfwidth.tracking.tracker import Tracker
from halfwidth.workflows.coverage.tables import StudyTables

EXPERIMENT = Experiment("halfwidth coverage")
_ARTIFACTS = (
    "manifest.json", "coverage.csv", "coverage.parquet", "discoveries.csv", "discoveries.parquet",
    "worlds.csv", "worlds.parquet", "bands.csv", "bands.parquet", "histograms-*.png",
)  # fmt: skip


def track_saved_study(results: RunTables, tracker: Tracker) -> str:
    """Log a study from its folder alone."""
    manifest, folder = results.manifest, results.folder
    bands = results.table("bands") if manifest["config"].get("strategies") else None
    metrics = StudyTables(results.table("coverage"), results.table("discoveries"), bands).metrics()
    files = [path for pattern in _ARTIFACTS for path in sorted(folder.glob(pattern))]
    name, run_id, settings = manifest["name"], manifest["run_id"], manifest["config"]
    return track_study(folder, name, run_id, settings, metrics, files, tracker)


def track_study(
    folder: Path,
    name: str,
    run_id: str,
    parameters: Mapping[str, Any],
    metrics: Mapping[str, Mapping[str, float]],
    artifacts: list[Path],
    tracker: Tracker | None = None,
) -> str:
    """Log the study in ``folder`` once, and return its MLflow run id.

    ``parameters`` may be nested; ``metrics`` holds each child's metrics under the child's name.
    """
    folder, shared = folder.resolve(), flatten(parameters)
    children = [
        Record(child, shared, {safe_key(key): number(value) for key, value in values.items()})
        for child, values in metrics.items()
    ]
    record = Record(
        name,
        shared,
        tags={RUN_ID_TAG: run_id, KIND_TAG: "study", FOLDER_TAG: str(folder)},
        artifacts={str(path.resolve()): "" for path in artifacts},
        children=children,
    )
    with nullcontext(tracker) if tracker else Tracker(folder.parent) as sender:
        return sender.send(EXPERIMENT, f"{run_id}/{folder.name}", record, folder)
