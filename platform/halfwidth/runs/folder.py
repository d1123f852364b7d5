"""The run folder: who may write to it, and how a new result takes the place of the old."""

import json
import re
import shutil
from contextlib import suppress
from itertools import count
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from filelock import FileLock, Timeout

from halfwidth.core.atomic import flush, is_disk_full, write_atomically, write_failure
from halfwidth.core.digest import digest
from halfwidth.core.errors import InputError

FORMAT_VERSION = 2
MANIFEST = "manifest.json"
_PRIVATE = ".halfwidth"
_LITTER = {".DS_Store", "Thumbs.db", "lost+found"}


class RunFolder:
    """Holds the folder's lock. Write the whole result into ``staging``, then ``publish`` it.

    ``.halfwidth/contents.json`` lists the files that are ours; no other file is ever deleted.
    """

    def __init__(self, out: Path, config_hash: str, overwrite: bool = False) -> None:
        self.path = out.resolve()
        self.config_hash = config_hash
        self.overwrite = overwrite
        self.staging = self.path / _PRIVATE / "staging"
        self._contents = self.path / _PRIVATE / "contents.json"
        self._lock = FileLock(self.path / _PRIVATE / "lock", thread_local=False)

    def __enter__(self) -> Self:
        try:
            self.check()  # before the lock too, so that a refused folder is left untouched
            self._contents.parent.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
            try:
                self.check()
                shutil.rmtree(self.staging, ignore_errors=True)
                self.staging.mkdir()
            except BaseException:
                self._lock.release()
                raise
        except Timeout:
            raise InputError(
                f"Another run is writing to {self.path}. Wait for it, or give another --out."
            ) from None
        except OSError as error:
            if is_disk_full(error):
                raise write_failure(self.path, error) from error
            raise InputError(
                f"Cannot use {self.path} as the run folder: {error.strerror}. Give another --out."
            ) from error
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        shutil.rmtree(self.staging, ignore_errors=True)
        self._lock.release()
        if error is not None and is_disk_full(error):
            raise write_failure(self.path, error) from error

    def check(self) -> None:
        """Raise unless this config may write here."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file, not a folder. Give another --out.")
        if self.overwrite or not self.path.exists():
            return
        # A kill during `publish` leaves no manifest, and then the list of contents tells.
        previous = stored_manifest(self.path) or _read_json(self._contents)
        if previous.get("format_version", 0) > FORMAT_VERSION:
            problem = "results of a newer release of Halfwidth"
        elif previous and previous.get("config_hash") != self.config_hash:
            problem = "the results of another config"
        elif not previous and (foreign := self._foreign_names()):
            problem = f"files that are not a Halfwidth run, such as {foreign[0]}"
        else:
            return
        raise InputError(
            f"{self.path} holds {problem}. Give another --out, or add --overwrite to write there."
        )

    def publish(self) -> None:
        """Move the staged files into place.

        The old manifest goes first and the new one comes last, so a manifest always describes the
        tables beside it.
        """
        staged = (path for path in self.staging.rglob("*") if path.is_file())
        new = sorted(path.relative_to(self.staging).as_posix() for path in staged)
        try:
            for name in new:
                flush(self.staging / name)
            old = self._our_files(new)
            for name in set(new) - set(old):
                _set_aside(self.path / name)
            self._list_contents([*old, *new])
            for name in sorted(old, key=lambda name: name != MANIFEST):
                self._remove(self.path / name)
            for name in sorted(new, key=lambda name: name == MANIFEST):
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                (self.staging / name).replace(self.path / name)
            self._list_contents(new)
        except OSError as error:
            raise write_failure(self.path, error) from error

    def _foreign_names(self) -> list[str]:
        return sorted({path.name for path in self.path.iterdir()} - _LITTER - {_PRIVATE})

    def _our_files(self, new: list[str]) -> list[str]:
        listed = _read_json(self._contents).get("files")
        if listed is None:  # a run that was copied without its hidden folder
            return new if stored_manifest(self.path) else []
        return [name for name in listed if (self.path / name).resolve().is_relative_to(self.path)]

    def _list_contents(self, files: list[str]) -> None:
        contents = {"config_hash": self.config_hash, "files": sorted(set(files))}
        with write_atomically(self._contents) as temporary:
            temporary.write_text(json.dumps(contents, indent=1), "utf-8")

    def _remove(self, path: Path) -> None:
        path.unlink(missing_ok=True)
        if path.parent != self.path:
            with suppress(OSError):  # it goes only if it is now empty
                path.parent.rmdir()


def folder_name(name: str) -> str:
    """With whatever could not be part of one folder's name replaced. It may be empty."""
    return re.sub(r"[^\w-]+", "-", name).strip("-")[:60]


def run_id(manifest: dict[str, Any]) -> str:
    """Only a backtest has a ``results_hash``, and an older one has none."""
    keys = ("config_hash", "data_hash", "results_hash")
    return digest(*(manifest[key] for key in keys if key in manifest))


def stored_manifest(folder: Path) -> dict[str, Any]:
    """Empty unless the folder has one of ours."""
    manifest = _read_json(folder / MANIFEST)
    ours = isinstance(manifest.get("format_version"), int) and "config_hash" in manifest
    return manifest if ours else {}


def _set_aside(path: Path) -> None:
    """Keep someone else's file, whose name we need, as NAME.1.bak."""
    if path.exists():
        names = (path.with_name(f"{path.name}.{number}.bak") for number in count(1))
        path.rename(next(name for name in names if not name.exists()))


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}
