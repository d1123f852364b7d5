"""Calls to a user's code, which may hang or kill their process.

Nothing in Python can stop C code that holds the GIL, or report its own death. So a worker notes in
a file what it is about to call, and faulthandler, which needs no GIL, adds the traceback and ends
the process. Whoever finds the worker gone reads the file.
"""

import faulthandler
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path

from halfwidth.core.origins import is_installed, is_platform

_TRACE_START = 2**16  # the note comes first, and ends at a zero byte
_LONGEST_SECONDS = 1e9  # faulthandler refuses infinity
# Setting the timer starts a thread, which costs a tenth of a small strategy's month. So a long
# limit's timer is left running between blocks, and may fire up to a second late.
_LONG_SECONDS, _SLACK_SECONDS = 60, 1
_FRAME = re.compile(r'^  File "(.*)", line (\d+) in ', re.MULTILINE)
_ESCAPE = re.compile(r"\\(?:x[0-9a-f]{2}|u[0-9a-f]{4}|U[0-9a-f]{8})")


@dataclass(frozen=True)
class Death:
    """How a process ended inside ``watch``."""

    label: str
    limit: float | None  # the seconds that it outlasted, if that is what ended it
    signal: str  # such as "Segmentation fault"; empty after an exit or a kill
    line: str  # such as "at /x/mine.py, line 9"; likewise


class _Recorder:
    """Its file is made by the first watched block, since most units have none."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._file: int | None = None
        self._had_handler = faulthandler.is_enabled()
        self._deadline = inf  # of the running timer
        self._is_long = self.watching = False

    def begin(self, label: str, seconds: float | None) -> None:
        if self._file is None:
            self._file = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            os.lseek(self._file, _TRACE_START, os.SEEK_SET)
            faulthandler.enable(self._file, all_threads=False)
        note = f"{seconds}\n{label}".encode(errors="replace")
        os.pwrite(self._file, note[: _TRACE_START - 1] + b"\0", 0)
        if seconds is None:
            self._cancel()
        else:
            self._set_timer(self._file, min(seconds, _LONGEST_SECONDS))
        self.watching = True

    def end(self) -> None:
        assert self._file is not None
        if not self._is_long:
            self._cancel()
        os.pwrite(self._file, b"\0", 0)
        self.watching = False

    def _set_timer(self, file: int, seconds: float) -> None:
        self._is_long, now = seconds >= _LONG_SECONDS, time.monotonic()
        slack = _SLACK_SECONDS if self._is_long else 0
        if not seconds <= self._deadline - now <= seconds + slack:
            faulthandler.dump_traceback_later(seconds + slack, exit=True, file=file)
            self._deadline = now + seconds + slack

    def _cancel(self) -> None:
        faulthandler.cancel_dump_traceback_later()
        self._deadline = inf

    def close(self) -> None:
        if self._file is None:
            return
        self._cancel()
        if self._had_handler and sys.__stderr__:
            faulthandler.enable(sys.__stderr__, all_threads=False)
        else:
            faulthandler.disable()
        os.close(self._file)
        Path(self._path).unlink(missing_ok=True)


_recorder: _Recorder | None = None


@contextmanager
def watch(label: str, seconds: float | None) -> Iterator[None]:
    """In a worker, a block that outlasts ``seconds`` or dies is reported under ``label``.

    A block inside another is part of the outer one, whose label and limit hold.
    """
    recorder = _recorder
    if recorder is None or recorder.watching:
        yield
        return
    recorder.begin(label, seconds)
    try:
        yield
    finally:
        recorder.end()


@contextmanager
def recording(path: str) -> Iterator[None]:
    """Let ``watch`` end this process. The file outlives the block only if the process dies."""
    global _recorder
    recorder = _recorder = _Recorder(path)
    try:
        yield
    finally:
        _recorder = None
        recorder.close()


def collect(path: str) -> Death | None:
    """Read and remove a dead process's file. None if it died outside any watched block."""
    content = b""
    with suppress(FileNotFoundError):
        content = Path(path).read_bytes()
        Path(path).unlink()
    note = content.partition(b"\0")[0].decode(errors="replace")
    if not note:
        return None
    seconds, _, label = note.partition("\n")
    trace = content[_TRACE_START:].decode(errors="replace")
    timed_out = seconds != "None" and "Timeout (" in trace
    signal = re.search(r"Fatal Python error: (.*)", trace)
    return Death(
        label, float(seconds) if timed_out else None, signal[1] if signal else "", _line(trace)
    )


def _line(trace: str) -> str:
    """The deepest line of the user's own; for an installed plugin, the line that we called."""
    frames = []
    # The main thread is listed last, and its deepest frame first.
    for escaped, number in _FRAME.findall(re.split(r"(?m)^Thread 0x", trace)[-1]):
        file = _ESCAPE.sub(lambda code: chr(int(code[0][2:], 16)), escaped)
        if Path(file).name == "worker.py" and is_platform(file):
            break
        if not is_platform(file) and not file.startswith("<"):
            frames.append((file, number))
    chosen = [frame for frame in frames if not is_installed(frame[0])] or frames[-1:]
    return "at {}, line {}".format(*chosen[0]) if chosen else ""
