"""Handing the UI's address and token to its owner, and to no other user."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Invitation:
    address: str
    link: str  # with the token
    page: Path  # a private file that leads to the link

    @property
    def for_browser(self) -> str:
        """Never the link: every user can read the command line that starts a browser."""
        return self.address if sys.platform == "linux" else self.page.as_uri()

    @property
    def for_output(self) -> str:
        """The link, unless the output goes to a file that other users may read."""
        with suppress(OSError):
            mode = os.fstat(sys.stdout.fileno()).st_mode
            if stat.S_ISREG(mode) and mode & 0o044:
                return f"the link in {self.page}"
        return self.link


@contextmanager
def invite(address: str, token: str, private: Path) -> Iterator[Invitation]:
    link = f"{address}/?token={token}"
    page = private / f"ui-{address.rpartition(':')[2]}.html"
    page.write_text(f'<meta http-equiv="refresh" content="0; url={link}">\n', "utf-8")
    try:
        yield Invitation(address, link, page)
    finally:
        page.unlink(missing_ok=True)
