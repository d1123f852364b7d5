"""Writing records to MLflow. Every step can be repeated, so an upload resumes where it stopped."""

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException

from halfwidth.digest import digest
from halfwidth.errors import HalfwidthError
from halfwidth.tracking.record import MAX_KEY, Experiment, Record, safe_key, safe_value
from halfwidth.tracking.store import BESIDE_TAG, TrackingStore, user_name

KEY_TAG = "halfwidth.key"
_ENDED = ("FINISHED", "FAILED")


def open_experiment(client: MlflowClient, store: TrackingStore, wanted: Experiment) -> str:
    name = wanted.name
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        tags = wanted.tags | {"mlflow.experimentKind": "custom_model_development"}
        if store.file:
            tags[BESIDE_TAG] = "true"
        try:
            return str(client.create_experiment(name, store.artifact_root, tags))
        except MlflowException:
            experiment = client.get_experiment_by_name(name)  # another machine may have been first
            if experiment is None:
                raise
    if experiment.lifecycle_stage != "active":
        raise HalfwidthError(
            f"the experiment {name!r} was deleted. Restore it (mlflow experiments restore "
            f"--experiment-id {experiment.experiment_id}) or set MLFLOW_EXPERIMENT_NAME"
        )
    return str(experiment.experiment_id)


def upload(client: MlflowClient, experiment: str, identity: str, record: Record) -> str:
    """Log the record unless it is there, and return its MLflow run id.

    Runs are found by a hash of identity and content, so no user's text enters a search filter. A
    run is ended last of all, after its children: one that has ended is whole.
    """
    return _upload(client, experiment, digest(identity, record.content()), record, parent=None)


def _upload(
    client: MlflowClient, experiment: str, key: str, record: Record, parent: str | None
) -> str:
    run = _find(client, experiment, key) or _create(client, experiment, key, record, parent)
    run_id: str = run.info.run_id
    # Last first, because the UI lists the newest run on top.
    for position, child in reversed(list(enumerate(record.children))):
        _upload(client, experiment, digest(run_id, position), child, parent=run_id)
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
    # MLflow drops a point that it has already, provided that its timestamp is the same too.
    metrics = [Metric(key, value, run.info.start_time, 0) for key, value in record.metrics.items()]
    for key, points in record.series.items():
        metrics += [Metric(key, value, time, step) for step, (time, value) in enumerate(points)]
    client.log_batch(
        run.info.run_id,
        metrics=metrics,
        params=[Param(key, value) for key, value in record.parameters.items()],
        tags=[RunTag(safe_key(key), safe_value(value)) for key, value in record.tags.items()],
        synchronous=True,
    )
    for file, folder in record.artifacts.items():
        client.log_artifact(run.info.run_id, file, folder or None)
