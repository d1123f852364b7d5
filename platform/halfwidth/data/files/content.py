"""Files and folders by their content."""

from pathlib import Path

import xxhash

from halfwidth.digest import digest
from halfwidth.errors import InputError, did_you_mean

PACKED_SUFFIXES = {".gz", ".zip", ".bz2", ".xz"}
TABLE_SUFFIXES = {
    ".csv", ".tsv", ".txt", ".tab", ".parquet", ".pq", ".feather", ".arrow", ".ipc", ".dta",
    ".sas7bdat", ".xpt", ".xlsx", ".xlsm", ".xls", ".ods",
}  # fmt: skip


def require_path(path: Path) -> None:
    try:
        if path.exists():
            return
        beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error
    raise InputError(
        f"{path}: no such file or folder.{did_you_mean(path.name, beside)} "
        "A path in a config starts from the config's folder."
    )


def is_clutter(parts: tuple[str, ...]) -> bool:
    """Hidden files, and what macOS, Excel and Spark leave beside the data."""
    return any(part.startswith((".", "~$", "_")) and "=" not in part for part in parts)


def is_notes(path: Path) -> bool:
    return path.stem.lower() in ("readme", "notes", "license")


def visible_files(folder: Path) -> list[Path]:
    inside = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path for path in inside if not is_clutter(path.relative_to(folder).parts))


def table_files(folder: Path) -> list[Path]:
    """The files in and below a folder that are named as tables."""
    suffixes = TABLE_SUFFIXES | PACKED_SUFFIXES
    return [path for path in visible_files(folder) if path.suffix.lower() in suffixes]


def bare_name(path: Path) -> str:
    """``BRK.B`` for ``BRK.B.csv.gz``."""
    for suffixes in (PACKED_SUFFIXES, TABLE_SUFFIXES):
        path = path.with_suffix("") if path.suffix.lower() in suffixes else path
    return path.name


def content_digest(path: Path) -> str:
    """The hash of a file's bytes; for a folder, of its files' names and bytes."""
    require_path(path)
    if path.is_dir():
        files = visible_files(path)
        return digest([[file.relative_to(path).as_posix(), content_digest(file)] for file in files])
    hasher = xxhash.xxh3_128()
    try:
        with path.open("rb") as file:
            while block := file.read(1 << 22):
                hasher.update(block)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error
    return hasher.hexdigest()
