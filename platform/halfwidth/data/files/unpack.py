"""A file's bytes, unpacked as they are read. Packing is told by content, not by name."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from halfwidth.core import limits
from halfwidth.core.errors import InputError
from halfwidth.data.files.content import TABLE_SUFFIXES, is_clutter

_ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)


@contextmanager
def open_bytes(path: Path) -> Iterator[io.BufferedReader]:
    """The file, or the one table that it packs. A workbook is a zip, but is left as it is."""
    try:
        with ExitStack() as stack:
            file = stack.enter_context(path.open("rb"))
            inner = _unpacked(file, path, stack)
            yield file if inner is None else io.BufferedReader(_Metered(inner, path), 1 << 16)
    except _DAMAGE as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"{path}: cannot be read: {cause}. Check or replace the file.") from error


def _unpacked(file: io.BufferedReader, path: Path, stack: ExitStack) -> Any:
    head = file.peek(8)
    for magic, opener in _STREAMS.items():
        if head.startswith(magic):
            return stack.enter_context(opener(file))
    if not head.startswith(_ZIP):
        return None
    archive = stack.enter_context(zipfile.ZipFile(file))
    if _WORKBOOK_PARTS & set(archive.namelist()):
        size = sum(member.file_size for member in archive.infolist())
        _check_size(path, size, path.stat().st_size, limits.MAX_WORKBOOK_BYTES)
        file.seek(0)
        return None
    member = _only_table(archive, path)
    _check_size(path, member.file_size, member.compress_size, limits.MAX_UNPACKED_BYTES)
    if member.flag_bits & 1:
        raise InputError(f"{path}: the archive has a password. Unpack it first.")
    return stack.enter_context(archive.open(member))


def _only_table(archive: zipfile.ZipFile, path: Path) -> zipfile.ZipInfo:
    names = [PurePosixPath(item.filename) for item in archive.infolist() if not item.is_dir()]
    names = [name for name in names if not is_clutter(name.parts)]
    tables = [name for name in names if name.suffix.lower() in TABLE_SUFFIXES - {".txt"}] or names
    if len(tables) != 1:
        listed = ", ".join(repr(str(name)) for name in tables[:5]) or "nothing"
        raise InputError(
            f"{path}: an archive must hold one table, and this holds {len(tables)} ({listed}). "
            "Unpack it and name the file or folder."
        )
    return next(item for item in archive.infolist() if PurePosixPath(item.filename) == tables[0])


def _check_size(path: Path, unpacked: int, packed: int, most: int) -> None:
    if unpacked > most:
        raise InputError(
            f"{path}: unpacks to more than the limit of {most >> 30} GB. Save it as Parquet."
        )
    if unpacked > max(limits.PACKING_RATIO_FROM_BYTES, limits.MAX_PACKING_RATIO * packed):
        raise InputError(
            f"{path}: unpacks to more than {limits.MAX_PACKING_RATIO} times its size, which is "
            "the limit. If it is a real table, unpack it first."
        )


class _Metered(io.RawIOBase):
    """Counts what comes out, because a gzip stream does not declare its size."""

    def __init__(self, inner: Any, path: Path) -> None:
        self._inner, self._path = inner, path
        self._packed, self._unpacked = path.stat().st_size, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count: int = self._inner.readinto(buffer)
        self._unpacked += count
        _check_size(self._path, self._unpacked, self._packed, limits.MAX_UNPACKED_BYTES)
        return count
