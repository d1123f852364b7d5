"""``halfwidth strategies``"""

from typing import Annotated

import typer


def strategies(
    uses: Annotated[
        list[str] | None,
        typer.Argument(metavar="[USE]...", help="Only these: a name, or file.py:Class."),
    ] = None,
) -> None:
    """List the installed strategies, with their parameters."""
    from halfwidth.workflows.strategies.catalogue import describe, describe_installed

    typer.echo("\n\n".join(map(describe, uses) if uses else describe_installed()))
