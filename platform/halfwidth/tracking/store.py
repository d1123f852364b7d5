"""The tracking store: which one is meant, and where its files are."""

import getpass
import os
import re
import shlex
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from filelock import FileLock

from halfwidth.core.digest import digest
from halfwidth.core.errors import InputError
from halfwidth.tracking.private import private_folder
from halfwidth.tracking.secrets import redact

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
_DATABASE_URI = re.compile(r"(sqlite|postgresql|mysql|mssql)(\+\w+)?:")


class StoreError(Exception):
    """A failure that trying again would not mend, and what does."""

    def __init__(self, cause: str, advice: str) -> None:
        super().__init__(cause)
        self.advice = advice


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
        return self.given_uri is None or bool(_DATABASE_URI.match(self.given_uri))

    @property
    def is_databricks(self) -> bool:
        return (self.given_uri or "").partition("://")[0] in ("databricks", "databricks-uc")

    @property
    def is_folder(self) -> bool:
        """MLflow's old file store, which it refuses unless told otherwise."""
        uri = self.given_uri or ""
        named = self.is_database or self.is_databricks
        return not named and (uri.startswith("file:") or "://" not in uri)

    @property
    def file(self) -> Path | None:
        """The SQLite file, if the store is one."""
        if self.given_uri is None:
            return self.folder / DATABASE
        if not (self.is_database and self.given_uri.startswith("sqlite")):
            return None
        from sqlalchemy import make_url
        from sqlalchemy.exc import ArgumentError

        try:
            url = make_url(self.given_uri)
        except ArgumentError:
            raise InputError(
                f"MLFLOW_TRACKING_URI is {self!r}. Write a SQLite file as sqlite:///PATH."
            ) from None
        name = url.database or ""
        if "uri" in url.query and name.startswith("file:"):
            name = unquote(urlsplit(name).path)
        in_memory = name in ("", ":memory:") or url.query.get("mode") == "memory"
        return None if in_memory else Path(name).resolve()

    @property
    def uri(self) -> str:
        uri = self.given_uri or sqlite_uri(self.folder / DATABASE)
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
        """Held while a store or a run is looked for and created, so that only one is made."""
        if self.file:
            path = self.file.with_name(f".{self.file.name}.lock")
        else:
            path = private_folder() / f"{digest(repr(self))}.lock"
        return FileLock(path, timeout=LOCK_SECONDS)


def track_command(folder: Path) -> str:
    return f"halfwidth track {shlex.quote(str(folder))}"


def free_name(file: Path, ending: str) -> Path:
    """The first of NAME.1.ENDING, NAME.2.ENDING... that nothing has."""
    names = (file.with_name(f"{file.name}.{number}{ending}") for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


def sqlite_uri(file: Path) -> str:
    """Escaped only if it must be: MLflow 3.9 creates the folder under its escaped name."""
    from sqlalchemy import URL, make_url

    if make_url(plain := f"sqlite:///{file}").database == str(file):
        return plain
    return URL.create("sqlite", database=str(file)).render_as_string()


def user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"
