"""Files and folders by their content."""

from collections.abc import Collection, Mapping
from pathlib import Path

import xxhash

from halfwidth.core.digest import digest
from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.core.findings import Finding, Level, some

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


def visible_files(folder: Path) -> list[Path]:
    inside = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path for path in inside if not is_clutter(path.relative_to(folder).parts))


def is_table(path: Path) -> bool:
    """By its name alone."""
    is_notes = path.stem.lower() in ("readme", "notes", "license")
    return path.suffix.lower() in TABLE_SUFFIXES | PACKED_SUFFIXES and not is_notes


def table_files(folder: Path) -> list[Path]:
    """The files in and below a folder that are named as tables."""
    return list(filter(is_table, visible_files(folder)))


def files_left_out(
    folder: Path, read: Collection[Path], reasons: Mapping[Path, str], level: Level = "warning"
) -> list[Finding]:
    """Names each of the folder's files that was not read. ``reasons`` are for those tried."""
    others = [path for path in visible_files(folder) if path not in read and path not in reasons]
    reasons = {**reasons, **dict.fromkeys(_hidden_tables(folder), "a leading _ hides a file")}
    findings = []
    if reasons:
        each = [f"{path.relative_to(folder)} ({why})" for path, why in reasons.items()]
        message = f"{folder}: {len(each):,} files are left out: {some(each)}."
        findings.append(Finding(level, "files", message))
    if others:
        names = [str(path.relative_to(folder)) for path in others]
        message = f"{folder}: {len(names):,} files are not named as tables: {some(names)}."
        findings.append(Finding("note", "files", message))
    return findings


def _hidden_tables(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.glob("_*")) if path.is_file() and is_table(path)]


def cause_of(error: InputError, path: Path) -> str:
    """The first sentence of a file's refusal, without the file's name."""
    return str(error).replace(f"{path}: ", "", 1).partition(". ")[0].removesuffix(".")[:120]


def bare_name(path: Path) -> str:
    """``BRK.B`` for ``BRK.B.csv.gz``."""
    for suffixes in (PACKED_SUFFIXES, TABLE_SUFFIXES):
        path = path.with_suffix("") if path.suffix.lower() in suffixes else path
    return path.name


def content_digest(path: Path) -> str:
    """The hash of a file's bytes; for a folder, of its files' names and bytes."""
    require_path(path)
    if path.is_dir():
        files = [*visible_files(path), *_hidden_tables(path)]
        return digest([[file.relative_to(path).as_posix(), content_digest(file)] for file in files])
    hasher = xxhash.xxh3_128()
    try:
        with path.open("rb") as file:
            while block := file.read(1 << 22):
                hasher.update(block)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error
    return hasher.hexdigest()
