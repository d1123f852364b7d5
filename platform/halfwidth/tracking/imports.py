"""Importing MLflow into a process of our own: with its outside calls off, and quickly."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager

from halfwidth.tracking.store import NO_OUTSIDE_CALLS


@contextmanager
def importing_mlflow() -> Iterator[None]:
    """The collector would search its thousands of modules for garbage again and again."""
    os.environ.update(NO_OUTSIDE_CALLS)
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
