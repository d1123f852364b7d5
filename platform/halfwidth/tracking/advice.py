"""Why the store cannot be used, and the way out."""

import shlex
from importlib.metadata import version
from pathlib import Path
from urllib.parse import unquote, urlsplit

from halfwidth.tracking.schema_state import Schema
from halfwidth.tracking.secrets import redact
from halfwidth.tracking.store import (
    DATABASE,
    StoreError,
    TrackingStore,
    free_name,
    sqlite_uri,
    track_command,
)


def damaged(store: TrackingStore, how: str) -> StoreError:
    return StoreError(f"the database is damaged ({how})", _rebuild(store))


def not_migrated(store: TrackingStore, error: Exception) -> StoreError:
    reason = str(error).strip().partition("\n")[0]
    return StoreError(
        f"migrating it to this MLflow's schema failed, and it is as it was ({reason})",
        "Migrating needs room for two more copies, and no other program writing to it. "
        f"If it fails even so, start afresh. {_rebuild(store)}",
    )


def incompatible(store: TrackingStore, schema: Schema) -> StoreError:
    installed = f"MLflow {version('mlflow')}"
    serve = "To log to it, run its own `mlflow server` and set MLFLOW_TRACKING_URI to that address"
    if schema is Schema.OLDER:
        cause = f"its schema is older than that of {installed}, and it is not ours to migrate"
        ways = (
            f"{serve}; or back it up and run `mlflow db upgrade {_quoted_uri(store)}`, after which "
            "an older MLflow cannot open it. "
        )
    elif schema is Schema.NEWER:
        cause = f"its schema is newer than that of {installed}"
        ways = f"{serve}; or install the MLflow that last wrote it. "
    else:
        cause, ways = f"its tables are not those of {installed}", ""
    return StoreError(f"{cause}, so it was left as it is", ways + _elsewhere(store))


def file_store(store: TrackingStore) -> StoreError:
    cause = "MLFLOW_TRACKING_URI names a folder, and MLflow needs a database or a server"
    uri = store.uri
    source = Path(unquote(urlsplit(uri).path) if uri.startswith("file:") else uri).resolve()
    if next(source.glob("*/meta.yaml"), None) is None:  # no experiment, so nothing to keep
        forms = "Write a SQLite file as sqlite:///PATH and a server as http://HOST:PORT."
        return StoreError(cause, f"{forms} {_elsewhere(store)}")
    keep = "To go on with the folder, set MLFLOW_ALLOW_FILE_STORE=true."
    if version("mlflow").startswith("3.9."):
        later = "MLflow 3.10 and later can copy it into a database."
        return StoreError(cause, f"{keep} {later} {_elsewhere(store)}")
    file = Path(f"{source}.db")
    file = free_name(source, ".db") if file.exists() else file  # MLflow offers to overwrite it
    copy = ["mlflow", "migrate-filestore", "--source", str(source), "--target", f"sqlite:///{file}"]
    return StoreError(
        cause,
        f"{keep} Or copy its runs into a database with `{shlex.join(copy)}`, keep the folder for "
        f"their artifacts, `export MLFLOW_TRACKING_URI={shlex.quote(sqlite_uri(file))}` and run: "
        f"{track_command(store.folder)}",
    )


def not_a_workspace_path(name: str, folder: Path) -> StoreError:
    example = shlex.quote(f"/Users/YOUR_LOGIN/{name}")
    return StoreError(
        f"Databricks needs an experiment's name to be an absolute path, and {name!r} is not",
        f"Name one in a folder of your workspace, as in `export MLFLOW_EXPERIMENT_NAME={example}`, "
        f"and run: {track_command(folder)}",
    )


def in_memory(store: TrackingStore) -> StoreError:
    return StoreError("a database in memory keeps nothing", _elsewhere(store))


def deleted_experiment(store: TrackingStore, name: str, number: str) -> StoreError:
    # Without the variable, that command would open ./mlflow.db, and might migrate it.
    restore = f"mlflow experiments restore --experiment-id {number}"
    return StoreError(
        f"the experiment {name!r} was deleted",
        f"Restore it with `MLFLOW_TRACKING_URI={_quoted_uri(store)} {restore}`, or set "
        f"MLFLOW_EXPERIMENT_NAME to another name. Then run: {track_command(store.folder)}",
    )


def _rebuild(store: TrackingStore) -> str:
    assert store.file
    move = shlex.join(["mv", str(store.file), str(free_name(store.file, ".damaged"))])
    return (
        f"Move {store.file.name} aside (`{move}`) and keep it: what is not in a run folder, such "
        f"as your notes, is only there. Then restore the runs with: {track_command(store.folder)}"
    )


def _elsewhere(store: TrackingStore) -> str:
    if store.given_uri and not (store.folder / DATABASE).exists():
        step = "unset MLFLOW_TRACKING_URI"
    else:
        file = store.folder / "halfwidth.db"
        other = sqlite_uri(free_name(file, ".db") if file == store.file else file)
        step = f"export MLFLOW_TRACKING_URI={shlex.quote(other)}"
    return f"To track in a separate store, `{step}` and run: {track_command(store.folder)}"


def _quoted_uri(store: TrackingStore) -> str:
    return shlex.quote(redact(store.uri))
