"""How a database's tables compare with those that the installed MLflow needs.

MLflow migrates whatever it opens and finds a table missing in, so this is asked first.
"""

from functools import cache

from alembic.script import ScriptDirectory
from mlflow.store.db.base_sql_model import Base
from mlflow.store.db.utils import _get_alembic_config
from sqlalchemy import Connection, inspect

from halfwidth.tracking.schema_state import Schema

_VERSIONS = "alembic_version"
_IN_EVERY_RELEASE = {"experiments", "runs", "metrics", "params"}


def read_schema(database: Connection) -> Schema:
    inspector = inspect(database)
    tables = {*inspector.get_table_names(), *inspector.get_view_names()}
    versions = []
    if _VERSIONS in tables:
        versions = list(database.exec_driver_sql(f"SELECT * FROM {_VERSIONS}").scalars())
    if not versions and tables <= {_VERSIONS}:
        return Schema.EMPTY
    if len(versions) != 1 or not tables >= _IN_EVERY_RELEASE:
        return Schema.FOREIGN
    newest, *older = _revisions()
    if versions[0] == newest:
        return Schema.CURRENT if tables >= set(Base.metadata.tables) else Schema.FOREIGN
    return Schema.OLDER if versions[0] in older else Schema.NEWER


@cache
def _revisions() -> list[str]:
    """Newest first."""
    scripts = ScriptDirectory.from_config(_get_alembic_config(""))
    return [script.revision for script in scripts.walk_revisions()]
