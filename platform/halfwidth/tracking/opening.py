"""Opening the store, quickly or not at all, and never at the cost of what it holds.

This imports MLflow and sets its variables: it is for processes of our own, the uploader and the UI.
"""

import os
import sqlite3
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from mlflow import MlflowClient
from sqlalchemy import NullPool, create_engine
from sqlalchemy.exc import SQLAlchemyError

from halfwidth.tracking import advice, sqlite_file
from halfwidth.tracking.schema import read_schema
from halfwidth.tracking.schema_state import Schema
from halfwidth.tracking.sqlite_file import DamageError
from halfwidth.tracking.store import TrackingStore

# MLflow opens these on demand, and migrates them. Unset, the first means ./mlflow.db.
_STORE_VARIABLES = ("MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI", "MLFLOW_WORKSPACE_STORE_URI")


def connect(store: TrackingStore, tell: Callable[[str], None]) -> MlflowClient:
    """Raises ``StoreError`` for a database that is left as it is. ``tell`` hears of a backup."""
    os.environ.update(dict.fromkeys(_STORE_VARIABLES, store.uri))
    os.environ.pop("MLFLOW_TRACE_STORE_URI", None)  # another such store, from MLflow 3.19
    if store.is_folder and not _allows_file_store():
        raise advice.file_store(store)
    # Asked before locking too, so that not even a lock file appears beside a refused store.
    if store.is_database and _usable_schema(store) is not Schema.CURRENT:
        with store.lock():
            _make_current(store, tell)
    if store.file:
        sqlite_file.follow_move(store.file)
    return MlflowClient(store.uri)


def warm_up(store: TrackingStore) -> None:
    """A head start that migrates nothing: nobody may be listening to hear of the backup."""
    with suppress(Exception):  # the first request reports any failure
        if store.file and _usable_schema(store) is not Schema.OLDER:
            connect(store, lambda _: None)


def check_for_damage(store: TrackingStore) -> None:
    """After a failure, raise ``StoreError`` if a damaged file explains it."""
    try:
        with suppress(sqlite3.Error, SQLAlchemyError, OSError):
            if store.file and store.file.exists():
                sqlite_file.examine(store.file.resolve(), thorough=True)
    except DamageError as damage:
        raise advice.damaged(store, str(damage)) from None


def _allows_file_store() -> bool:
    """MLflow's own switch, which its releases before 3.13 lack."""
    return os.environ.get("MLFLOW_ALLOW_FILE_STORE", "").lower() in ("true", "1")


def _usable_schema(store: TrackingStore) -> Schema:
    """Current, empty, or older and ours. Finding out writes nothing."""
    if store.file:
        schema, ours = _examine_file(store, store.file.resolve())
    elif store.uri.startswith("sqlite"):
        raise advice.in_memory(store)
    else:
        # One attempt of our own, because MLflow retries a dead database for minutes.
        with create_engine(store.uri, poolclass=NullPool).connect() as database:
            schema, ours = read_schema(database), False  # we could not back it up
    if schema in (Schema.CURRENT, Schema.EMPTY) or (schema is Schema.OLDER and ours):
        return schema
    raise advice.incompatible(store, schema)


def _examine_file(store: TrackingStore, file: Path) -> tuple[Schema, bool]:
    existed = file.exists()
    try:
        schema, ours = sqlite_file.examine(file) if existed else (Schema.EMPTY, False)
    except DamageError as damage:
        raise advice.damaged(store, str(damage)) from None
    # Ours appears whole or not at all. Filling it would hide that its runs are gone.
    if schema is Schema.EMPTY and existed and not store.given_uri:
        raise advice.damaged(store, "it is empty")
    if schema is Schema.FOREIGN and ours:
        raise advice.damaged(store, "some of its tables are missing")
    return schema, ours


def _make_current(store: TrackingStore, tell: Callable[[str], None]) -> None:
    schema = _usable_schema(store)  # another process may have been first
    if schema is Schema.CURRENT:
        return
    if store.file is None:
        MlflowClient(store.uri)  # which creates the tables
    elif schema is Schema.EMPTY:
        sqlite_file.create(store.file.resolve(), store.artifact_root or "")
    else:
        try:
            backup = sqlite_file.migrate(store.file.resolve())
        except Exception as error:  # noqa: BLE001 - a migration may raise anything
            raise advice.not_migrated(store, error) from None
        tell(f"{store.file} was migrated to this MLflow's schema. The old one is kept as {backup}")
