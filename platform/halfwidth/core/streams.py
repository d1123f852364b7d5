"""A terminal or log that is not UTF-8 must not end a run."""

import io
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress


@contextmanager
def replacing_unprintable() -> Iterator[None]:
    """Prints ``?`` for a character that the stream's encoding lacks."""
    with ExitStack() as exits:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper) and stream.errors in (
                "strict",
                "surrogateescape",
            ):
                exits.callback(_set_errors, stream, stream.errors)
                _set_errors(stream, "replace")
        yield


def _set_errors(stream: io.TextIOWrapper, errors: str) -> None:
    with suppress(OSError, ValueError):  # it flushes, and the reader may have gone
        stream.reconfigure(errors=errors)
