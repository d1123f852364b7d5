"""``halfwidth simulate``"""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def simulate(
    folder: Annotated[Path, typer.Argument(help="Where to write panel.parquet and config.yaml.")],
    assets: Annotated[int, typer.Option(help="How many are listed in each month.")] = 3732,
    months: int = 804,
    characteristics: int = 123,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the two files.")] = False,
) -> None:
    """Write a synthetic panel and its config. By default it has the size of the paper's study."""
    from halfwidth.workflows.bench.simulate import Simulation

    config = Simulation(assets, months, characteristics, seed).write(folder, overwrite)
    typer.echo(f"Wrote {assets * months:,} rows. Next: halfwidth run {shlex.quote(str(config))}")
