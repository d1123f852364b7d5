"""The tracking store: which one is meant, and opening it quickly or not at all.

Only processes of our own, the uploader and the UI, call the functions that import MLflow.
"""

import getpass
import os
import sqlite3
import tempfile
from contextlib import closing
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Self

from filelock import FileLock

from halfwidth.digest import digest
from halfwidth.tracking.secrets import redact

if TYPE_CHECKING:
    from mlflow import MlflowClient

DATABASE = "mlflow.db"
ARTIFACTS = "mlartifacts"
LOCK_SECONDS = 600
# Marks the experiments whose artifacts we put beside the SQLite file.
BESIDE_TAG = "halfwidth.artifacts_beside_database"

# MLflow reads these when it is imported.
NO_OUTSIDE_CALLS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_DISABLE_AGENT_HINT": "true",
}
_DATABASE_SCHEMES = ("sqlite", "postgresql", "mysql", "mssql")


@dataclass(frozen=True)
class TrackingStore:
    """The store at ``given_uri``; without one, ``mlflow.db`` in the runs' parent folder."""

    folder: Path
    given_uri: str | None = None

    @classmethod
    def for_runs_in(cls, folder: Path) -> Self:
        return cls(folder.resolve(), os.environ.get("MLFLOW_TRACKING_URI", "").strip() or None)

    def __repr__(self) -> str:
        return redact(self.given_uri) if self.given_uri else str(self.folder / DATABASE)

    @property
    def is_database(self) -> bool:
        return self.given_uri is None or self.given_uri.startswith(_DATABASE_SCHEMES)

    @property
    def file(self) -> Path | None:
        """The SQLite file, if the store is one."""
        if self.given_uri is None:
            return self.folder / DATABASE
        if not self.given_uri.startswith("sqlite:///"):
            return None
        from sqlalchemy import make_url

        return Path(make_url(self.given_uri).database or "").resolve()

    @property
    def uri(self) -> str:
        uri = self.given_uri or _sqlite_uri(self.folder / DATABASE)
        # SQLAlchemy's default driver is psycopg, and our `postgres` extra installs psycopg2.
        if uri.startswith("postgresql://") and not find_spec("psycopg"):
            return uri.replace("://", "+psycopg2://", 1)
        return uri

    @property
    def artifact_root(self) -> str | None:
        """Absolute, or artifacts would follow the working directory. A server chooses its own."""
        folder = self.file.parent if self.file else self.folder
        return (folder / ARTIFACTS).as_uri() if self.is_database else None

    def lock(self) -> FileLock:
        """Held while looking for a run and creating it, so that two uploads make only one."""
        if self.file:
            path = self.file.with_name(f".{self.file.name}.lock")
        else:
            name = digest(user_name(), repr(self))
            path = Path(tempfile.gettempdir()) / f"halfwidth-tracking-{name}.lock"
        return FileLock(path, timeout=LOCK_SECONDS)

    def connect(self) -> "MlflowClient":
        from mlflow import MlflowClient

        if self.file:
            with self.lock():
                if not self.file.exists():
                    self._create(self.file)
                self._follow_move(self.file)
        elif self.is_database:
            from sqlalchemy import NullPool, create_engine

            # One attempt of our own, because MLflow retries a dead database for minutes.
            create_engine(self.uri, poolclass=NullPool).connect().close()
        return MlflowClient(self.uri)

    def _create(self, file: Path) -> None:
        """Build the schema aside: migrations that are killed halfway leave a useless database."""
        from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

        with tempfile.TemporaryDirectory(prefix=".mlflow-", dir=file.parent) as scratch:
            fresh = Path(scratch) / DATABASE
            SqlAlchemyStore(_sqlite_uri(fresh), self.artifact_root).engine.dispose()
            fresh.replace(file)

    def _follow_move(self, file: Path) -> None:
        """Point at the artifacts beside the database, if both were moved or copied here."""
        if not (file.parent / ARTIFACTS).is_dir():
            return
        with closing(sqlite3.connect(file, timeout=60)) as database, database:
            moved = database.execute(
                "SELECT e.experiment_id, artifact_location FROM experiments e JOIN experiment_tags"
                " USING (experiment_id) WHERE key = ? AND artifact_location != ?",
                (BESIDE_TAG, self.artifact_root),
            ).fetchall()
            for experiment, old_root in moved:
                database.execute(
                    "UPDATE runs SET artifact_uri = ? || substr(artifact_uri, ?)"
                    " WHERE experiment_id = ? AND instr(artifact_uri, ?) = 1",
                    (self.artifact_root, len(old_root) + 1, experiment, old_root),
                )
                database.execute(
                    "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?",
                    (self.artifact_root, experiment),
                )


def _sqlite_uri(file: Path) -> str:
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(file)).render_as_string()


def user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"
