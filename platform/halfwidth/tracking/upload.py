"""Writing records to MLflow. Every step can be repeated, so an upload resumes where it stopped."""

import posixpath
from contextlib import suppress
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException

from halfwidth.core.digest import digest
from halfwidth.tracking import advice
from halfwidth.tracking.record import (
    FOLDER_TAG,
    KEY_TAG,
    KIND_TAG,
    MAX_KEY,
    RUN_ID_TAG,
    Experiment,
    Record,
    safe_key,
    safe_value,
)
from halfwidth.tracking.store import ARTIFACTS, BESIDE_TAG, TrackingStore, user_name

_ENDED = ("FINISHED", "FAILED")


def open_experiment(client: MlflowClient, store: TrackingStore, wanted: Experiment) -> str:
    name = wanted.name
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        tags = wanted.tags | {"mlflow.experimentKind": "custom_model_development"}
        if store.file:
            tags[BESIDE_TAG] = ARTIFACTS  # not "true", by which `ownership` knows unmarked stores
        try:
            return str(client.create_experiment(name, store.artifact_root, tags))
        except MlflowException:
            experiment = client.get_experiment_by_name(name)  # another machine may have been first
            if experiment is None:
                raise
    if experiment.lifecycle_stage != "active":
        raise advice.deleted_experiment(store, name, experiment.experiment_id)
    if wanted.outdated and wanted.outdated.items() <= experiment.tags.items():
        with suppress(MlflowException):  # a server may let us log runs, and no more
            for key, value in wanted.tags.items():
                client.set_experiment_tag(experiment.experiment_id, key, value)
    return str(experiment.experiment_id)


def upload(client: MlflowClient, experiment: str, identity: str, record: Record) -> str:
    """Log the record unless it is there, and return its MLflow run id.

    Runs are found by a hash of identity and content, so no user's text enters a search filter. A
    run is ended last of all, after its children: one that has ended is whole.
    """
    key = _key_of_same_study(client, experiment, record) or digest(identity, record.content())
    return _upload(client, experiment, key, record)


def _key_of_same_study(client: MlflowClient, experiment: str, record: Record) -> str | None:
    """A study's id may hash the code that ran it, which its folder does not record."""
    if record.tags.get(KIND_TAG) != "study":
        return None
    name, content = Path(record.tags[FOLDER_TAG]).name, record.content()
    for run in client.search_runs([experiment], f"tags.`{KIND_TAG}` = 'study'"):
        key = digest(f"{run.data.tags.get(RUN_ID_TAG)}/{name}", content)
        if key == run.data.tags.get(KEY_TAG):
            return key
    return None


def _upload(
    client: MlflowClient,
    experiment: str,
    key: str,
    record: Record,
    parent: str | None = None,
    *,
    is_new: bool = False,
) -> str:
    found = None if is_new else _find(client, experiment, key)
    run = found or _create(client, experiment, key, record, parent)
    run_id: str = run.info.run_id
    # Last first, because the UI lists the newest run on top.
    for position, child in reversed(list(enumerate(record.children))):
        _upload(client, experiment, digest(run_id, position), child, run_id, is_new=found is None)
    if run.info.status not in _ENDED:
        _fill(client, run, record)
        client.set_terminated(run_id, "FAILED" if record.failed else "FINISHED")
    return run_id


def _find(client: MlflowClient, experiment: str, key: str) -> Run | None:
    found = client.search_runs([experiment], f"tags.`{KEY_TAG}` = '{key}'", max_results=1)
    return found[0] if found else None


def _create(
    client: MlflowClient, experiment: str, key: str, record: Record, parent: str | None
) -> Run:
    tags = {KEY_TAG: key, "mlflow.user": user_name(), "mlflow.source.name": "halfwidth"}
    if parent:
        tags["mlflow.parentRunId"] = parent
    run: Run = client.create_run(experiment, tags=tags, run_name=safe_value(record.name, MAX_KEY))
    return run


def _fill(client: MlflowClient, run: Run, record: Record) -> None:
    metrics = [Metric(key, value, run.info.start_time, 0) for key, value in record.metrics.items()]
    for key, points in record.series.items():
        steps = enumerate(points, record.first_step)
        metrics += [Metric(key, value, time, step) for step, (time, value) in steps]
    logged = _logged_points(client, run, record)
    client.log_batch(
        run.info.run_id,
        metrics=[metric for metric in metrics if (metric.key, metric.step) not in logged],
        params=[Param(key, value) for key, value in record.parameters.items()],
        tags=[RunTag(safe_key(key), safe_value(value)) for key, value in record.tags.items()],
        synchronous=True,
    )
    sizes = _logged_files(client, run, record) if run.data.params else {}  # files come after these
    for file, folder in record.artifacts.items():
        if sizes.get(posixpath.join(folder, Path(file).name)) != Path(file).stat().st_size:
            client.log_artifact(run.info.run_id, file, folder or None)


def _logged_files(client: MlflowClient, run: Run, record: Record) -> dict[str, int | None]:
    """Their sizes. Sending every file again might never get past a server's rate limit."""
    return {
        found.path: found.file_size
        for folder in set(record.artifacts.values())
        for found in client.list_artifacts(run.info.run_id, folder or None)
    }


def _logged_points(client: MlflowClient, run: Run, record: Record) -> set[tuple[str, int]]:
    """What an upload that was cut short left. A server on a file store would keep both copies."""
    points = {(key, 0) for key in run.data.metrics if key not in record.series}
    for key in record.series.keys() & run.data.metrics.keys():
        points |= {(key, point.step) for point in client.get_metric_history(run.info.run_id, key)}
    return points
