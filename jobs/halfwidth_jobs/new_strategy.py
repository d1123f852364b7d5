"""``halfwidth new-strategy``"""

import json
import shlex
from pathlib import Path
from typing import Annotated

import typer


def new_strategy(
    name: Annotated[str, typer.Argument(help="Such as lower_bound.", show_default=False)],
    out: Annotated[Path, typer.Option(help="The folder to write in.")] = Path(),
) -> None:
    """Write a working strategy and its test, to edit."""
    from halfwidth.portfolio.scaffold import write_strategy

    made = write_strategy(name, out)
    use = json.dumps(f"{made.strategy}:{made.name}", ensure_ascii=False)
    typer.echo(
        f"Wrote {made.strategy} and {made.test}.\n"
        f"Test it with: pytest {shlex.quote(str(made.test))}\n"
        "Add it to a config's strategies (the path starts at the config's folder):\n"
        f'  - {{name: "{made.name}", use: {use}}}'
    )
