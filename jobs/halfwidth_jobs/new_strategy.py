"""``halfwidth new-strategy``"""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def new_strategy(
    name: Annotated[str, typer.Argument(help="Such as lower_bound.", show_default=False)],
    out: Annotated[Path, typer.Option(help="The folder to write in.")] = Path(),
) -> None:
    """Write a working strategy and its test, to edit."""
    from halfwidth.workflows.strategies.scaffold import write_strategy

    made = write_strategy(name, out)
    typer.echo(
        f"Wrote {made.strategy} and {made.test}.\n"
        f"Test it with: pytest {shlex.quote(str(made.test))}\n"
        "Add it to the strategies of a config in the same folder:\n"
        f'  - {{name: "{made.name}", use: "{made.strategy.name}:{made.name}"}}'
    )
