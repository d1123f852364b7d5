"""MLflow's empty tables in a SQLite file. Its migrations take a second, so the result is kept."""

import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import alembic
import mlflow
import platformdirs
import sqlalchemy
from mlflow.store.db.utils import _initialize_tables, create_sqlalchemy_engine

from halfwidth.core.atomic import write_atomically
from halfwidth.core.errors import HalfwidthError
from halfwidth.tracking.store import sqlite_uri


def write_empty_tables(file: Path) -> None:
    with suppress(OSError, HalfwidthError, sqlite3.Error):
        shutil.copyfile(_template(), file)
        if _is_whole(file):
            return
    file.unlink(missing_ok=True)
    engine = create_sqlalchemy_engine(sqlite_uri(file))
    try:
        _initialize_tables(engine)
    finally:
        engine.dispose()
    with suppress(OSError, HalfwidthError), write_atomically(_template()) as copy:
        shutil.copyfile(file, copy)


def _template() -> Path:
    versions = "-".join(package.__version__ for package in (mlflow, alembic, sqlalchemy))
    return platformdirs.user_cache_path("halfwidth") / "mlflow" / f"empty-{versions}.db"


def _is_whole(file: Path) -> bool:
    with closing(sqlite3.connect(file)) as database:
        is_sound = database.execute("PRAGMA quick_check(1)").fetchone()[0] == "ok"
        return is_sound and bool(database.execute("SELECT * FROM alembic_version").fetchone())
