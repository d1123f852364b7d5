"""Whose a source file is: Halfwidth's, an installed library's, or the user's own."""

import sysconfig
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
_STANDARD = Path(sysconfig.get_path("stdlib"))


def is_platform(file: str) -> bool:
    return Path(file).is_relative_to(PACKAGE)


def is_installed(file: str) -> bool:
    """In the standard library, or where pip puts packages."""
    path = Path(file)
    return path.is_relative_to(_STANDARD) or not {"site-packages", "dist-packages"}.isdisjoint(
        path.parts
    )
