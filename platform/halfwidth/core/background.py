"""Saving that a run need not wait for."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from halfwidth.core.errors import HalfwidthError
from halfwidth.core.findings import Finding


class BackgroundSaves:
    """A context manager. Leaving it waits, so that a run that stops keeps what it prepared."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "halfwidth-saver")
        self._saves: list[Future[list[Finding]]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown()

    def start(self, save: Callable[[], None]) -> None:
        self._saves.append(self._thread.submit(attempt_save, save))

    def finish(self) -> list[Finding]:
        return [finding for save in self._saves for finding in save.result()]


def attempt_save(save: Callable[[], None]) -> list[Finding]:
    """A failed save only warns: it costs the next run some time, and this one nothing."""
    try:
        save()
    except HalfwidthError as error:
        cause = str(error).partition(". ")[0]
        message = f"The panel was not cached, so the next run prepares it again. {cause}."
        return [Finding("warning", "cache", message)]
    return []
