"""Turning whatever a store raises into a cause and, where we know one, a way out."""

from mlflow.tracking.registry import UnsupportedModelRegistryStoreURIException

from halfwidth.core.errors import HalfwidthError
from halfwidth.tracking.opening import check_for_damage
from halfwidth.tracking.secrets import one_line
from halfwidth.tracking.store import StoreError, TrackingStore


def explain(error: Exception, store: TrackingStore) -> tuple[str, str]:
    """The cause in one line without secrets, and the advice, which may be empty."""
    try:
        if not isinstance(error, StoreError | HalfwidthError):
            check_for_damage(store)
    except StoreError as damage:
        error = damage
    return one_line(_cause(error)), error.advice if isinstance(error, StoreError) else ""


def _cause(error: BaseException) -> str:
    """The system's own words for a network failure, which libraries wrap four deep."""
    if isinstance(error, StoreError | HalfwidthError):
        return str(error)
    if isinstance(error, ModuleNotFoundError) and error.name == "psycopg2":
        return "PostgreSQL's driver is missing. Install Halfwidth's `postgres` extra"
    if isinstance(error, UnsupportedModelRegistryStoreURIException):  # raised for tracking too
        return "MLflow knows no such address. Begin it with http, https, sqlite or postgresql"
    inner: BaseException | None = error
    while inner is not None:
        if isinstance(inner, ConnectionError | TimeoutError):
            return inner.strerror or str(inner)
        inner = inner.__cause__ or inner.__context__
    return f"{type(error).__name__}: {error}"
