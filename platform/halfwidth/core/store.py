"""The cache of finished work: one checksummed ``.npz`` file for each key.

``numpy.load`` opens the files. The archive's comment, which is the file's last bytes, holds a hash
of the key and then a hash of every byte before it.
"""

import io
import os
import re
import shutil
import time
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import xxhash

from halfwidth.core.arrays import Arrays
from halfwidth.core.atomic import remove_stale_temporaries, write_atomically
from halfwidth.core.errors import HalfwidthError
from halfwidth.core.findings import Finding
from halfwidth.core.fingerprint.files import replaced_file

CACHE_NAME = ".halfwidth-cache"
ENTRIES = "units"
_HASH_BYTES = 32
_BLOCK_BYTES = 4 << 20


def cache_folder(out: Path) -> Path:
    """Where the runs beside ``out`` keep the work that they share."""
    return out.resolve().parent / CACHE_NAME


class Store:
    """Several runs may use one at once: a key's content never varies, and writes are atomic.

    If code is edited or upgraded under the process, keys no longer say what ran. The results are
    then set apart, under names that no other Store knows.
    """

    def __init__(self, root: Path) -> None:
        self.root = root
        self.findings: list[Finding] = []
        self._salt, self._apart = uuid.uuid4().hex, set[str]()
        self._all_apart = self._code_changed()
        remove_stale_temporaries(root)

    def path(self, key: str) -> Path:
        if self._all_apart or key in self._apart:
            key = f"unshared-{_hash((self._salt + key).encode()).decode()}"
        name = key if re.fullmatch(r"[0-9a-z_-]{1,100}", key) else _hash(key.encode()).decode()
        return self.root / ENTRIES / f"{name}.npz"

    def get(self, key: str) -> Arrays | None:
        if (content := self._read(key)) is None:
            return None
        _mark_used(self.path(key))
        return _unpack(content)

    def put(self, key: str, arrays: Arrays) -> None:
        self.put_all({key: arrays})

    def put_all(self, entries: Mapping[str, Arrays]) -> None:
        """In their order. Looking for changed code takes longer than writing a small entry."""
        if entries and self._code_changed():
            self._apart.update(entries)
        for key, arrays in entries.items():
            with write_atomically(self.path(key)) as temporary:
                _write(temporary, key, arrays)

    def link(self, key: str, destination: Path) -> None:
        """Give a result a second name, which outlives the cache and if possible takes no space."""
        source = self.path(key)
        if not source.is_file():
            raise HalfwidthError(f"{source} was deleted during the run. Run the same command.")
        with write_atomically(destination) as temporary:
            try:
                os.link(source, temporary)
            except OSError:
                shutil.copyfile(source, temporary)

    def _code_changed(self) -> bool:
        if file := replaced_file():
            self._warn(
                f"{file} changed while Python was running, so the work done since then is not "
                "kept for other runs. Restart Python and run again."
            )
        return bool(file)

    def _warn(self, message: str) -> None:
        if (finding := Finding("warning", "cache", message)) not in self.findings:
            self.findings.append(finding)

    def _read(self, key: str) -> bytes | None:
        path = self.path(key)
        try:
            content = path.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            problem = f"could not be read ({error.strerror})"
        else:
            owner = content[-2 * _HASH_BYTES : -_HASH_BYTES]
            if owner == _hash(key.encode()) and _is_whole(content):
                return content
            problem = "was damaged"
        self._warn(f"{path} {problem}, so its work was done again.")
        return None


@contextmanager
def in_use(root: Path) -> Iterator[None]:
    """Keep the cache from being pruned, because a run reads its own results back."""
    with ExitStack() as exits:
        with suppress(OSError):  # a read-only folder, or a disk without locks
            root.mkdir(exist_ok=True)
            exits.enter_context(locked(root, alone=False))
        yield


@contextmanager
def locked(root: Path, alone: bool) -> Iterator[None]:
    """``alone`` raises BlockingIOError if it would have to wait. A killed process holds no lock."""
    import fcntl  # Windows lacks it, and must get as far as being told to use WSL

    access = os.O_RDWR if alone else os.O_RDONLY
    descriptor = os.open(root / "lock", access | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if alone else fcntl.LOCK_SH)
        yield
    finally:
        os.close(descriptor)


def _mark_used(path: Path) -> None:
    """By its time of access: run folders share the file, and must not look modified."""
    with suppress(OSError):
        os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))


def read_arrays(path: Path) -> Arrays:
    """The arrays of a file that a Store wrote or linked."""
    remedy = "Run the backtest again to restore it."
    try:
        content = path.read_bytes()
    except OSError as error:
        raise HalfwidthError(f"Cannot read {path}: {error.strerror}. {remedy}") from error
    if not _is_whole(content):
        raise HalfwidthError(f"{path} is damaged: its checksum does not match. {remedy}")
    return _unpack(content)


def _hash(content: bytes | memoryview) -> bytes:
    return xxhash.xxh3_128_hexdigest(content).encode()


def _is_whole(content: bytes) -> bool:
    return content[-_HASH_BYTES:] == _hash(memoryview(content)[:-_HASH_BYTES])


def _write(path: Path, key: str, arrays: Arrays) -> None:
    """Straight to the file, so that a panel is never in memory twice."""
    with path.open("w+b") as file:
        with zipfile.ZipFile(file, "w") as archive:
            archive.comment = _hash(key.encode()) + bytes(_HASH_BYTES)
            for name, array in arrays.items():
                # A bare ZipInfo has a fixed date, so equal arrays make equal files.
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
        hasher, unread = xxhash.xxh3_128(), file.tell() - _HASH_BYTES
        file.seek(0)
        while block := file.read(min(unread, _BLOCK_BYTES)):
            hasher.update(block)
            unread -= len(block)
        file.seek(-_HASH_BYTES, os.SEEK_END)
        file.write(hasher.hexdigest().encode())


def _unpack(content: bytes) -> Arrays:
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        return {name: archive[name] for name in archive.files}
