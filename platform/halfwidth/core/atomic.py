"""Writing files so that a kill or a full disk leaves the old whole file or the new one."""

import errno
import os
import re
import socket
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from halfwidth.core.errors import HalfwidthError

_TEMPORARY = re.compile(r"\.tmp-(?P<host>[0-9a-f]{8})-(?P<process>\d+)-[0-9a-f]{8}")
_ABANDONED_AFTER_SECONDS = 24 * 3600
_FULL = (errno.ENOSPC, errno.EDQUOT)


@contextmanager
def write_atomically(path: Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes ``path`` if the block succeeds."""
    name = f".tmp-{_host()}-{os.getpid()}-{uuid.uuid4().hex[:8]}{path.suffix}"
    temporary = path.with_name(name)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        flush(temporary)
        temporary.replace(path)
    except BaseException as error:
        if is_disk_full(error) or (isinstance(error, OSError) and _concerns(error, temporary)):
            raise write_failure(path, error) from error
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()


def flush(path: Path) -> None:
    """Put a file on the disk, so that a power cut after its renaming does not leave it empty."""
    with path.open("rb") as file:
        os.fsync(file.fileno())


def is_disk_full(error: BaseException | None) -> bool:
    """By the text as well as the number, because polars and pyarrow keep only the text."""
    if error is None or isinstance(error, HalfwidthError):
        return False
    return any(
        getattr(error, "errno", None) == code or os.strerror(code) in str(error) for code in _FULL
    )


def write_failure(path: Path, error: BaseException) -> HalfwidthError:
    if is_disk_full(error):
        cause, remedy = "the disk is full", "Free some space"
    else:
        cause, remedy = getattr(error, "strerror", None) or str(error), "Mend that"
    return HalfwidthError(
        f"Cannot write {path}: {cause}. {remedy} and run the same command; finished work is kept."
    )


def remove_stale_temporaries(folder: Path) -> None:
    """Delete what killed writers left. Another machine's writer is given a day to finish."""
    for path in folder.rglob(".tmp-*"):
        if found := _TEMPORARY.match(path.name):
            dead = found["host"] == _host() and not psutil.pid_exists(int(found["process"]))
            with suppress(OSError):
                if dead or time.time() - path.stat().st_ctime > _ABANDONED_AFTER_SECONDS:
                    path.unlink()


def _concerns(error: OSError, temporary: Path) -> bool:
    """False for an error that is not about our file, such as a download failing in the block."""
    return error.filename is not None and temporary.is_relative_to(os.fsdecode(error.filename))


def _host() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()):08x}"
