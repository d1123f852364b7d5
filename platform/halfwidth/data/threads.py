"""Preparing a panel on several threads: it is a cluster run's longest serial stage."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import polars as pl

Result = TypeVar("Result")
_MOST_THREADS = 8


def map_in_threads(function: Callable[..., Result], *arguments: Iterable[Any]) -> list[Result]:
    """``map``, on as many threads as polars has."""
    with ThreadPoolExecutor(min(pl.thread_pool_size(), _MOST_THREADS)) as threads:
        return list(threads.map(function, *arguments))
