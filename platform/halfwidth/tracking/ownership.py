"""Whether a SQLite store is ours to migrate. In doubt it is the user's."""

import sqlite3

from halfwidth.tracking.record import KEY_TAG
from halfwidth.tracking.store import ARTIFACTS, BESIDE_TAG

# In the file's header, where it travels with every copy and no MLflow looks.
_APPLICATION_ID = int.from_bytes(b"Hfwd")

# Stores from before that mark. MLflow places experiment 0's artifacts once, as the store's creator
# asks, and the tag had this value only then: logging to a store today cannot make it match.
_CREATED_UNMARKED = f"""
    SELECT 1 FROM experiments
    WHERE experiment_id = 0 AND artifact_location GLOB 'file://*/{ARTIFACTS}/0'
    AND EXISTS (SELECT 1 FROM experiment_tags WHERE key = '{BESIDE_TAG}' AND value = 'true')
"""
_LOGGED_BY_OTHERS = f"""
    SELECT 1 FROM runs WHERE run_uuid NOT IN (SELECT run_uuid FROM tags WHERE key = '{KEY_TAG}')
    UNION ALL SELECT 1 FROM experiments WHERE experiment_id != 0
    AND experiment_id NOT IN (SELECT experiment_id FROM experiment_tags WHERE key = '{BESIDE_TAG}')
    UNION ALL SELECT 1 FROM registered_models
"""


def mark_as_ours(database: sqlite3.Connection) -> None:
    database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")


def is_ours(database: sqlite3.Connection) -> bool:
    """We created it, and nothing else logs to it, whose MLflow a migration would shut out."""
    marked = database.execute("PRAGMA application_id").fetchone()[0] == _APPLICATION_ID
    try:
        created = marked or database.execute(_CREATED_UNMARKED).fetchone()
        return bool(created) and not database.execute(_LOGGED_BY_OTHERS).fetchone()
    except sqlite3.OperationalError:  # older than these tables, and so than any store of ours
        return False
