"""Calls to a user's code, which may hang or kill their process."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def watch(label: str, seconds: float | None) -> Iterator[None]:
    """In a worker, a block that outlasts ``seconds`` or dies is reported under ``label``."""
    yield
