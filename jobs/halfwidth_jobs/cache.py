"""``halfwidth cache``."""

from pathlib import Path
from typing import Annotated

import typer


def cache(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[DIR]", help="The folder of your runs, or a run. Default: runs."),
    ] = None,
    older_than: Annotated[
        str | None, typer.Option(metavar="AGE", help="Delete what was last used before: 30d, 12h.")
    ] = None,
    max_size: Annotated[
        str | None,
        typer.Option(metavar="SIZE", help="Delete the longest unused, down to this: 5GB, 500MB."),
    ] = None,
    clear: Annotated[bool, typer.Option("--clear", help="Delete everything in the cache.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would be deleted, and delete nothing.")
    ] = False,
) -> None:
    """Show the size of the cache of finished work, or prune it. Run folders are not touched."""
    from halfwidth.workflows.cache import Limits, manage_cache

    manage_cache(folder, Limits.parse(older_than, max_size, clear), dry_run)
