"""A store in a SQLite file: examined without a trace, and changed in one step or not at all."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from mlflow.store.db.utils import _upgrade_db, create_sqlalchemy_engine
from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore
from sqlalchemy import StaticPool, create_engine

from halfwidth.core.atomic import flush
from halfwidth.tracking.ownership import is_ours, mark_as_ours
from halfwidth.tracking.schema import read_schema
from halfwidth.tracking.schema_state import Schema
from halfwidth.tracking.store import ARTIFACTS, BESIDE_TAG, free_name, sqlite_uri
from halfwidth.tracking.template import write_empty_tables

_BUSY_SECONDS = 60
# Checking every page of a larger file would keep its other writers waiting at each upload.
_ALWAYS_CHECKED_BYTES = 200_000_000
_DAMAGE_CODES = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_WRITE_AHEAD = b"\x02\x02"  # bytes 18 and 19 of the header


class DamageError(Exception):
    """The file is not a whole SQLite database. The message says how."""


def examine(file: Path, *, thorough: bool = False) -> tuple[Schema, bool]:
    """Its schema, and whether it is ours."""
    if not file.is_file():
        raise DamageError("it is not a file")
    try:
        with _read_only(file) as database:
            _check_pages(database, thorough)
            engine = create_engine("sqlite://", creator=lambda: database, poolclass=StaticPool)
            with engine.connect() as connection:
                return read_schema(connection), is_ours(database)
    except UnicodeDecodeError:  # SQLite's complaint quotes the garbage
        raise DamageError("its list of tables is corrupt") from None
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in _DAMAGE_CODES or str(error) == "unsupported file format":
            raise DamageError(str(error)) from None
        raise


def _check_pages(database: sqlite3.Connection, thorough: bool) -> None:
    size = Path(database.execute("PRAGMA database_list").fetchone()[2]).stat().st_size
    if size % database.execute("PRAGMA page_size").fetchone()[0]:
        raise DamageError("it ends in the middle of a page")
    checked = thorough or size <= _ALWAYS_CHECKED_BYTES
    if checked and database.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
        raise DamageError("some of its pages are corrupt")


@contextmanager
def _read_only(file: Path) -> Iterator[sqlite3.Connection]:
    options = "mode=ro"
    if not _beside(file, "-wal").exists():
        with file.open("rb") as raw:
            if raw.read(20)[18:] == _WRITE_AHEAD:
                options = "immutable=1"  # or even a reader would leave a log and its index behind
    with closing(sqlite3.connect(f"{file.as_uri()}?{options}", _BUSY_SECONDS, uri=True)) as found:
        if not _needs_rollback(found):
            yield found
            return
    with tempfile.TemporaryDirectory() as folder:  # a writer was killed: undo its work in a copy
        for each in (_beside(file, "-journal"), file):
            shutil.copyfile(each, Path(folder, each.name))
        with closing(sqlite3.connect(Path(folder, file.name))) as copy:
            yield copy


def _needs_rollback(database: sqlite3.Connection) -> bool:
    try:
        database.execute("SELECT count(*) FROM sqlite_master").fetchall()
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_READONLY_ROLLBACK:
            return True
        raise
    return False


def create(file: Path, artifact_root: str) -> None:
    """Build the schema aside: migrations that are killed halfway leave a useless database."""
    with _scratch(file) as fresh:
        write_empty_tables(fresh)
        SqlAlchemyStore(sqlite_uri(fresh), artifact_root).engine.dispose()  # adds experiment 0
        with closing(sqlite3.connect(fresh)) as database:
            mark_as_ours(database)
            if file.exists():  # empty, and with the permissions that its owner chose
                with closing(sqlite3.connect(file, _BUSY_SECONDS)) as empty:
                    database.backup(empty)
                return
        # What a database that was moved aside left here, SQLite would replay into the new one.
        for log in (_beside(file, "-journal"), _beside(file, "-wal")):
            if log.exists():
                log.rename(free_name(log, ".bak"))
        fresh.replace(file)


def migrate(file: Path) -> Path:
    """Bring the store to the current schema, and return the backup of what it was.

    A copy is migrated and written back in one transaction. Renaming it into place would leave
    other programs that have the store open writing to a file that is gone.
    """
    with _scratch(file) as new, closing(sqlite3.connect(file, _BUSY_SECONDS)) as live:
        # Held until the connection closes, so that nothing is logged between copy and write-back.
        live.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
        old = _beside(new, ".old")
        with closing(sqlite3.connect(old)) as copy:
            live.backup(copy)
        shutil.copyfile(old, new)
        engine = create_sqlalchemy_engine(sqlite_uri(new))
        try:
            _upgrade_db(engine)
        finally:
            engine.dispose()
        shutil.copymode(file, old)
        flush(old)
        backup = old.rename(free_name(file, ".bak"))
        with closing(sqlite3.connect(new)) as migrated:
            mark_as_ours(migrated)
            migrated.backup(live)
    return backup


def follow_move(file: Path) -> None:
    """Point our experiments at the artifacts beside the database, if both were moved here."""
    artifacts = file.parent / ARTIFACTS
    if not artifacts.is_dir():
        return
    root = artifacts.as_uri()
    with closing(sqlite3.connect(file, _BUSY_SECONDS)) as database, database:
        moved = database.execute(
            "SELECT e.experiment_id, artifact_location FROM experiments e JOIN experiment_tags"
            " USING (experiment_id) WHERE key = ? AND artifact_location != ?",
            (BESIDE_TAG, root),
        ).fetchall()
        for experiment, old_root in moved:
            database.execute(
                "UPDATE runs SET artifact_uri = ? || substr(artifact_uri, ?)"
                " WHERE experiment_id = ? AND instr(artifact_uri, ?) = 1",
                (root, len(old_root) + 1, experiment, old_root),
            )
            database.execute(
                "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?",
                (root, experiment),
            )


@contextmanager
def _scratch(file: Path) -> Iterator[Path]:
    """A path on the same disk. The store's lock is held, so what is there is from a kill."""
    folder = file.with_name(f".{file.name}.scratch")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(0o700)
    try:
        yield folder / file.name
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _beside(file: Path, ending: str) -> Path:
    return file.with_name(file.name + ending)
