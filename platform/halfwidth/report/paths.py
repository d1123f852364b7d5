"""A page that is forwarded need not show how its author's disk is laid out."""

import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

from halfwidth.runs.results import RunTables

_START = r"(?<![\w.:/)\]%*>-])"  # not in a URL, a fraction or a relative path
# A folder's name may hold spaces between words, but not after a file's extension or a comma.
_FOLDERS = re.compile(rf"{_START}/(?:(?:[\w-]+ )*[^\s/'\"]+/)+(?=[^\s/])")


def without_folders(value: Any, results: RunTables) -> Any:
    """Each absolute path in these texts, lists and dicts cut down to its last name."""
    known = {*_folders(results.manifest["config"]), *_usual_folders(results)}
    # The known ones first, because only they can be told from prose when they hold spaces.
    places = sorted((place for place in known if len(PurePath(place).parts) > 1), key=len)
    ours = re.compile(f"{_START}(?:{'|'.join(map(re.escape, reversed(places)))})(?=/)")

    def cut(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: cut(each) for key, each in item.items()}
        if isinstance(item, list):
            return [cut(each) for each in item]
        if not isinstance(item, str):
            return item
        return _FOLDERS.sub("", ours.sub("/folder", item))

    return cut(value)


def _folders(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _folders(item)
    elif isinstance(value, str) and PurePath(value).is_absolute():
        yield from map(str, PurePath(value).parents)


def _usual_folders(results: RunTables) -> Iterator[str]:
    yield from map(str, results.folder.absolute().parents)
    yield from (sys.prefix, tempfile.gettempdir(), *filter(None, sys.path))
    with suppress(OSError, RuntimeError):
        yield from (str(Path.cwd()), str(Path.home()))
