"""A folder for locks and secrets that no other user of the machine can read, or have prepared."""

import os
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

from halfwidth.core.errors import HalfwidthError


@cache
def private_folder() -> Path:
    """The same one for all of this user's processes. Anyone may have taken the first name."""
    shared = Path(tempfile.gettempdir()) / f"halfwidth-tracking-{os.geteuid()}"
    for folder in (shared, platformdirs.user_cache_path("halfwidth") / "tracking"):
        with suppress(OSError):
            if not os.path.lexists(folder):
                folder.mkdir(0o700, parents=True, exist_ok=True)
            found = folder.lstat()
            closed = stat.S_ISDIR(found.st_mode) and not found.st_mode & 0o077
            if closed and found.st_uid == os.geteuid():
                return folder
    raise HalfwidthError(f"{shared} is not yours alone. Set TMPDIR to a folder of your own.")
