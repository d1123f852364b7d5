"""Content hashes, by which finished work is keyed."""

import json
from typing import Any

import numpy as np
import xxhash


def digest(*parts: Any) -> str:
    """32 hexadecimal digits for a sequence of arrays, bytes and JSON values.

    An array that is too large to make whole may give its rows as ``tiles()``, for the same hash.
    """
    hasher = xxhash.xxh3_128()
    for part in parts:
        if isinstance(part, np.ndarray) and part.dtype.kind in "UO":
            part = part.tolist()  # the width of a string dtype is no part of the content
        if isinstance(part, np.ndarray) or hasattr(part, "tiles"):
            hasher.update(f"array {part.dtype.str} {part.shape}".encode())
            for tile in [part] if isinstance(part, np.ndarray) else part.tiles():
                hasher.update(np.ascontiguousarray(tile).reshape(-1).view(np.uint8).data)
        else:
            data = part if isinstance(part, bytes) else json.dumps(part, sort_keys=True).encode()
            hasher.update(f"{type(part).__name__} {len(data)}".encode())
            hasher.update(data)
    return hasher.hexdigest()
