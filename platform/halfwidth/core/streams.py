"""Standard output and error."""

import io
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress

# Control characters and bidirectional overrides, which would act on a terminal or reorder a line.
_INVISIBLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    return _INVISIBLE.sub(" ", text)


@contextmanager
def held_output() -> Iterator[io.StringIO]:
    """What is printed inside goes to the buffer alone."""
    printed = io.StringIO()
    with redirect_stdout(printed), redirect_stderr(printed):
        yield printed


@contextmanager
def replacing_unprintable() -> Iterator[None]:
    """Prints ``?`` for a character that the stream's encoding lacks, and does not raise."""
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
