"""Closures' summaries, kept in the user's cache folder so that a run need not parse the source."""

import json
import sys
from contextlib import suppress
from functools import cache

import platformdirs

from halfwidth.core.atomic import write_atomically
from halfwidth.core.digest import digest
from halfwidth.core.errors import HalfwidthError
from halfwidth.core.fingerprint.closure import Closure, Summary
from halfwidth.core.fingerprint.files import package_hash, replaced_file
from halfwidth.core.origins import PACKAGE


@cache
def summary(names: tuple[str, ...], messages: bool) -> Summary:
    """A kept one serves only while every byte of the package is as it was."""
    name = digest(str(PACKAGE), sys.version, names, messages)
    file = platformdirs.user_cache_path("halfwidth") / "code" / f"{name}.json"
    with suppress(OSError, ValueError, TypeError):
        check, kept = json.loads(file.read_bytes())
        if check == digest(package_hash(), name, kept):
            return Summary(*kept)
    found = Closure(names, messages).summary()
    with suppress(OSError, HalfwidthError):  # the home may be read-only
        check = digest(package_hash(), name, list(found))
        if not replaced_file():
            with write_atomically(file) as temporary:
                temporary.write_text(json.dumps([check, found]), "utf-8")
    return found
