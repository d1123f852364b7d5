"""What travels to the cluster: the config and the files that it names, as one archive."""

import io
import json
import tarfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

import xxhash

from halfwidth.core.digest import digest
from halfwidth.core.errors import InputError
from halfwidth.core.plugins.sources import gather

MOST_BYTES = 2 * 2**30  # the archive passes through the memory of the head's control server
ORDER = "order.json"
INPUTS = "inputs"
OUTBOX = "halfwidth"  # in the head's log folder
_PLUGIN_KEYS = (".use", ".error", "intervals.method")


def package_name(job: str, part: int) -> str:
    return f"_ray_pkg_{job}-{part}.zip"


def file_digest(path: Path) -> str:
    hasher = xxhash.xxh3_128()
    with path.open("rb") as file:
        while block := file.read(2**20):
            hasher.update(block)
    return hasher.hexdigest()


def files_under(path: Path) -> dict[str, Path]:
    """A folder's visible files by their relative names."""
    found = {file.relative_to(path).as_posix(): file for file in path.rglob("*") if file.is_file()}
    return {name: found[name] for name in sorted(found) if "/." not in f"/{name}"}


class Bundle:
    """``settings`` is the config with each shipped path relative, as ``inputs/HASH/name``.

    The name follows the content, so that jobs which run at once never change each other's files.
    """

    def __init__(self, settings: dict[str, Any], on_cluster: Sequence[Path] = ()) -> None:
        self._on_cluster = [path.expanduser().resolve() for path in on_cluster]
        self._unused = set(self._on_cluster)
        self._size = 0
        self.files: dict[str, Path] = {}
        self.settings = _replace_paths(settings, self._place, "")
        if self._unused:
            raise InputError(
                f"--on-cluster {min(self._unused)}: the config names nothing at or under this "
                "path. Write the cluster's absolute path both in the config and here."
            )

    def write(self, order: dict[str, Any], file: IO[bytes]) -> None:
        content = json.dumps(order | {"settings": self.settings}, default=str).encode()
        with tarfile.open(fileobj=file, mode="w", dereference=True) as archive:
            member = tarfile.TarInfo(ORDER)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
            for name, path in self.files.items():
                archive.add(path, name)

    def _place(self, path: Path, key: str) -> str:
        if roots := {root for root in self._on_cluster if path.is_relative_to(root)}:
            self._unused -= roots
            return str(path)
        try:
            inside = _files(path, key)
            self._size += sum(file.stat().st_size for file in inside.values())
            if self._size > MOST_BYTES:
                raise InputError(
                    f"{key}: with {path}, the files to send pass {MOST_BYTES // 2**30} GiB. Copy "
                    "it to the head, write its path there in the config, and add --on-cluster PATH."
                )
            content = digest(path.name, {name: file_digest(file) for name, file in inside.items()})
        except OSError as error:
            raise InputError(
                f"{key}: cannot read {error.filename}: {error.strerror}. If it is on the cluster "
                "only, add --on-cluster PATH."
            ) from error
        if not inside:
            raise InputError(f"{key}: the folder {path} is empty.")
        self.files |= {f"{INPUTS}/{content}/{name}": file for name, file in inside.items()}
        return f"{INPUTS}/{content}/{path.name}"


def _files(path: Path, key: str) -> dict[str, Path]:
    """By their names from the path's parent. A plugin brings the neighbours that it imports."""
    if path.is_dir():
        files = list(files_under(path).values())
    elif key.endswith(_PLUGIN_KEYS) and path.exists():
        modules = gather(str(path)).beside.values()
        files = [Path(module.location.file) for module in modules if module.location.file]
    else:
        files = [path]
    return {file.relative_to(path.parent).as_posix(): file for file in files}


def _replace_paths(value: Any, place: Callable[[Path, str], str], key: str) -> Any:
    if isinstance(value, dict):
        prefix = f"{key}." if key else ""
        return {
            name: _replace_paths(item, place, f"{prefix}{name}") for name, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [_replace_paths(item, place, f"{key}.{index}") for index, item in enumerate(value)]
    if isinstance(value, Path):
        return place(value, key)
    if isinstance(value, str) and key.endswith(_PLUGIN_KEYS):
        file, _, name = value.rpartition(":")
        if file.endswith(".py") and Path(file).is_absolute():
            return f"{place(Path(file), key)}:{name}"
    return value
