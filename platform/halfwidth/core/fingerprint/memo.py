"""Closures' summaries, kept beside Python's bytecode so that each run need not parse the source."""

import json
import sys
from contextlib import suppress
from functools import cache
from importlib.util import cache_from_source
from pathlib import Path

from halfwidth.core.atomic import write_atomically
from halfwidth.core.digest import digest
from halfwidth.core.errors import HalfwidthError
from halfwidth.core.fingerprint.closure import Closure, Summary
from halfwidth.core.fingerprint.files import package_hash, package_is_unchanged


@cache
def summary(names: tuple[str, ...], messages: bool) -> Summary:
    """A kept one serves only while every byte of the package is as it was."""
    file = Path(cache_from_source(__file__)).with_suffix(f".{digest(names, messages)}.json")
    with suppress(OSError, ValueError, TypeError):
        check, kept = json.loads(file.read_bytes())
        if check == digest(package_hash(), kept):
            return Summary(*kept)
    found = Closure(names, messages).summary()
    with suppress(OSError, HalfwidthError):  # the installation may be read-only
        check = digest(package_hash(), found)
        if package_is_unchanged() and not sys.dont_write_bytecode:
            with write_atomically(file) as temporary:
                temporary.write_text(json.dumps([check, found]), "utf-8")
    return found
