"""Content hashes, by which finished work is keyed."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

_SOURCE_SUFFIXES = {".py", ".cpp", ".h", ".txt"}


def digest(*parts: Any) -> str:
    """32 hexadecimal digits for a sequence of arrays, bytes and JSON values."""
    hasher = xxhash.xxh3_128()
    for part in parts:
        if isinstance(part, np.ndarray) and part.dtype.kind in "UO":
            part = part.tolist()  # the width of a string dtype is no part of the content
        if isinstance(part, np.ndarray):
            hasher.update(f"array {part.dtype.str} {part.shape}".encode())
            hasher.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        else:
            data = part if isinstance(part, bytes) else json.dumps(part, sort_keys=True).encode()
            hasher.update(f"{type(part).__name__} {len(data)}".encode())
            hasher.update(data)
    return hasher.hexdigest()


@cache
def code_version(*places: str) -> str:
    """The hash of these files or folders inside the package, so that no fix is served stale."""
    root = Path(__file__).parent
    files: list[Path] = []
    for place in (root / name for name in places):
        inside = [path for path in place.rglob("*") if path.suffix in _SOURCE_SUFFIXES]
        files += sorted(inside) if place.is_dir() else [place]
    return digest(*(path.read_bytes() for path in files))
