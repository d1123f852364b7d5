"""Which reader a file needs, told by its first bytes."""

import shutil
import tempfile
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from halfwidth.config.reading import ReadingConfig
from halfwidth.core.errors import InputError
from halfwidth.data.files.columnar import FeatherSource, ParquetSource
from halfwidth.data.files.content import (
    cause_of,
    files_left_out,
    is_table,
    require_path,
    visible_files,
)
from halfwidth.data.files.delimited import DelimitedSource
from halfwidth.data.files.folder import FolderSource, parts_of_one_table
from halfwidth.data.files.source import Source
from halfwidth.data.files.unpack import open_bytes

Format = Literal["text", "parquet", "feather", "dta", "sas7bdat", "xport", "workbook"]

_MAGIC: dict[bytes, Format] = {
    b"PAR1\x15": "parquet",
    b"ARROW1": "feather",
    b"<stata_dta>": "dta",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"HEADER RECORD*******LIB": "xport",
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
}
# Stata's formats before 117 begin with their number, the byte order and a 1.
_MAGIC |= {bytes([release, order, 1, 0]): "dta" for release in range(104, 116) for order in (1, 2)}


def open_source(path: Path, reading: ReadingConfig, expect: Sequence[str], key: str) -> Source:
    require_path(path)
    if path.is_dir():
        return _open_folder(path, reading, expect, key)
    kind, is_packed = _identify(path)
    if kind == "text":
        return DelimitedSource(path, reading, expect, key)
    if not is_packed:
        return _binary_source(kind, path, str(path), reading, expect, key)
    # These readers seek, so they get an unpacked copy, which lasts as long as the source.
    folder = tempfile.TemporaryDirectory(prefix="halfwidth-")
    copy = Path(folder.name) / "table"
    with open_bytes(path) as packed, copy.open("wb") as unpacked:
        shutil.copyfileobj(packed, unpacked)
    source = _binary_source(kind, copy, str(path), reading, expect, key)
    weakref.finalize(source, folder.cleanup)
    return source


def _identify(path: Path) -> tuple[Format, bool]:
    with open_bytes(path) as file:
        head, is_packed = file.read(32), not file.seekable()
    kinds = (kind for magic, kind in _MAGIC.items() if head.startswith(magic))
    return next(kinds, "text"), is_packed


def _binary_source(
    kind: Format, path: Path, label: str, reading: ReadingConfig, expect: Sequence[str], key: str
) -> Source:
    if kind == "parquet":
        return ParquetSource(path, label)
    if kind == "feather":
        return FeatherSource(path, label)
    if kind in ("dta", "sas7bdat", "xport"):
        from halfwidth.data.files.statistical import StatisticalSource

        return StatisticalSource(path, label, kind, reading.encoding, key)
    from halfwidth.data.files.workbook import WorkbookSource

    return WorkbookSource(path, label, reading.sheet, expect, key)


def _open_folder(folder: Path, reading: ReadingConfig, expect: Sequence[str], key: str) -> Source:
    if (folder / "manifest.json").exists() and (folder / "forecasts.parquet").exists():
        raise InputError(f"{folder} holds a run's results. Name a data file, or one table in it.")
    files = visible_files(folder)
    # By name too, so that a damaged part is refused and not left out.
    sources: dict[Path, Source] = {
        file: ParquetSource(file, str(file))
        for file in files
        if file.suffix.lower() in (".parquet", ".pq") or _starts_as_parquet(file)
    }
    others = [file for file in files if is_table(file) and file not in sources]
    reasons = dict.fromkeys(others, "only the Parquet files are read") if sources else {}
    for file in () if sources else others:
        try:
            sources[file] = open_source(file, reading, expect, key)
        except InputError as error:
            reasons[file] = cause_of(error, file)
    if not sources:
        tried = "".join(f" {file.name}: {why}." for file, why in list(reasons.items())[:3])
        raise InputError(f"{folder}: the folder holds no table that can be read.{tried}")
    parts = {file: sources[file] for file in parts_of_one_table(sources, expect)}
    reasons |= {file: "it has other columns" for file in sources if file not in parts}
    source = FolderSource(folder, parts)
    source.remarks.update(dict.fromkeys(files_left_out(folder, parts, reasons)))
    return source


def _starts_as_parquet(path: Path) -> bool:
    try:
        return _identify(path) == ("parquet", False)
    except InputError:
        return False
