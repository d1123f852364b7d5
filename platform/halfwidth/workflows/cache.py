"""Showing what the cache holds, and pruning it."""

import math
import re
import stat
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from halfwidth.core.atomic import remove_stale_temporaries
from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.core.store import CACHE_NAME, ENTRIES, cache_folder, locked
from halfwidth.runs.folder import MANIFEST
from halfwidth.runs.sweep_index import INDEX

_ENTRY = re.compile(r"(?:([a-z_]+)-)?[0-9a-f]{32}\.npz")
_DAY = 24 * 3600
_SECONDS = {"h": 3600, "d": _DAY, "w": 7 * _DAY}
_BYTES = {"B": 1, "kB": 10**3, "MB": 10**6, "GB": 10**9, "TB": 10**12}
_AGES = {"within a day": _DAY, "within a week": 7 * _DAY, "within 30 days": 30 * _DAY}


@dataclass(frozen=True)
class Entry:
    path: Path
    kind: str  # its key's prefix
    size: int
    idle: float  # seconds since its last use
    linked: bool  # a run folder has it too, so deleting it frees nothing


@dataclass(frozen=True)
class Limits:
    """What may stay."""

    seconds: float = math.inf
    size: float = math.inf

    @classmethod
    def parse(cls, older_than: str | None, max_size: str | None, clear: bool) -> Self | None:
        if older_than is None and max_size is None:
            return cls(size=-1) if clear else None
        if clear:
            raise InputError("--clear deletes everything. Leave out --older-than and --max-size.")
        return cls(
            _amount(older_than, _SECONDS, "--older-than", "30d"),
            _amount(max_size, _BYTES, "--max-size", "5GB"),
        )

    def excess(self, entries: Sequence[Entry]) -> list[Entry]:
        """The longest unused go first."""
        going, size = [], sum(entry.size for entry in entries)
        for entry in sorted(entries, key=lambda entry: -entry.idle):
            if entry.idle > self.seconds or size > self.size:
                going.append(entry)
                size -= entry.size
        return going


def manage_cache(folder: Path | None, limits: Limits | None, dry_run: bool = False) -> None:
    if dry_run and limits is None:
        raise InputError("--dry-run goes with --older-than, --max-size or --clear.")
    try:
        root = find_cache(folder)
        if not root.is_dir():
            print(f"There is no cache at {root}.")
            return
        print(f"Cache: {root}")
        if limits is None:
            print(describe(list_entries(root)))
            return
        going, staying = prune(root, limits, dry_run)
    except OSError as error:
        raise HalfwidthError(
            f"Cannot use {error.filename or 'the cache'}: {error.strerror}."
        ) from error
    deleted, freed = ("Would delete", "would free") if dry_run else ("Deleted", "freed")
    print(f"{deleted} {_total(going)}, which {freed} {_size(_freed(going))}.")
    print(f"Left: {_total(staying)}.")


def find_cache(folder: Path | None) -> Path:
    """The cache of a folder of runs, of one run or sweep, or of ``runs``. It may not exist."""
    if folder is None:
        return Path("runs").resolve() / CACHE_NAME
    if not folder.is_dir():
        problem = "is not a folder" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {problem}. Give the folder of your runs, or one run's folder.")
    if folder.name == CACHE_NAME:
        return folder.parent.resolve() / CACHE_NAME
    is_run = any((folder / name).exists() for name in (MANIFEST, INDEX, ".halfwidth"))
    if is_run and not (folder / CACHE_NAME).exists():
        return cache_folder(folder)
    return folder.resolve() / CACHE_NAME


def list_entries(root: Path) -> list[Entry]:
    """Only plain files with the names that a Store gives. None is opened, which would be a use."""
    folder, entries, now = root / ENTRIES, [], time.time()
    if folder.is_symlink():
        raise InputError(f"{folder} is a link, which is not followed. Link {root} itself instead.")
    for path in folder.iterdir() if folder.is_dir() else ():
        with suppress(FileNotFoundError):
            status, named = path.lstat(), _ENTRY.fullmatch(path.name)
            if named and stat.S_ISREG(status.st_mode):
                idle = now - max(status.st_atime, status.st_mtime)
                kind = named[1] or "other"
                entries.append(Entry(path, kind, status.st_size, idle, status.st_nlink > 1))
    return entries


def prune(root: Path, limits: Limits, dry_run: bool = False) -> tuple[list[Entry], list[Entry]]:
    """The entries that go, and those that stay."""
    if dry_run:
        return _split(list_entries(root), limits)
    try:
        with locked(root, alone=True):
            going, staying = _split(list_entries(root), limits)
            for entry in going:
                entry.path.unlink(missing_ok=True)
            remove_stale_temporaries(root / ENTRIES)
    except BlockingIOError:
        raise HalfwidthError(
            f"A run is using {root}, so nothing was deleted. Try again when it has finished."
        ) from None
    return going, staying


def describe(entries: Sequence[Entry]) -> str:
    if not entries:
        return "It is empty."
    kinds: dict[str, list[Entry]] = {kind: [] for kind in sorted(each.kind for each in entries)}
    ages: dict[str, list[Entry]] = {age: [] for age in (*_AGES, "earlier")}
    for entry in entries:
        kinds[entry.kind].append(entry)
        ages[next((age for age in _AGES if entry.idle <= _AGES[age]), "earlier")].append(entry)
    summary = f"In all, {_total(entries)}. Clearing it would free {_size(_freed(entries))}"
    if any(entry.linked for entry in entries):
        summary += "; run folders share the rest"
    return "\n".join(
        ["", *_table("Kind", kinds), "", *_table("Last used", ages), "", f"{summary}."]
    )


def _split(entries: list[Entry], limits: Limits) -> tuple[list[Entry], list[Entry]]:
    going = dict.fromkeys(limits.excess(entries))
    return list(going), [entry for entry in entries if entry not in going]


def _table(title: str, groups: Mapping[str, Sequence[Entry]]) -> list[str]:
    rows = [(title, "Entries", "Size", "Would free")]
    for name, group in groups.items():
        if group:
            size = sum(entry.size for entry in group)
            rows.append((name, f"{len(group):,}", _size(size), _size(_freed(group))))
    return ["{:<16}{:>9}{:>12}{:>12}".format(*row) for row in rows]


def _freed(entries: Sequence[Entry]) -> int:
    return sum(entry.size for entry in entries if not entry.linked)


def _total(entries: Sequence[Entry]) -> str:
    noun = "entry" if len(entries) == 1 else "entries"
    return f"{len(entries):,} {noun} of {_size(sum(entry.size for entry in entries))}"


def _size(size: int) -> str:
    unit = next((unit for unit in reversed(_BYTES) if size >= _BYTES[unit]), "B")
    return f"{size} B" if unit == "B" else f"{size / _BYTES[unit]:.1f} {unit}"


def _amount(text: str | None, units: Mapping[str, int], option: str, example: str) -> float:
    if text is None:
        return math.inf
    scales = {unit.lower(): scale for unit, scale in units.items()}
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) *([a-z]*)", text.strip().lower())
    if found and (found[2] in scales or found[0] == "0"):
        return float(found[1]) * scales.get(found[2], 0)
    raise InputError(
        f"{option}: {text!r} is not a number with one of the units {', '.join(units)}. "
        f"Write it as {example}."
    )
