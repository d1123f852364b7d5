"""``halfwidth demo``"""

from pathlib import Path
from typing import Annotated

import typer

from halfwidth_jobs import options
from halfwidth_jobs.run import run


def demo(
    out: Annotated[Path, typer.Option(help="The run folder.")] = Path("runs/demo"),
    workers: options.Workers = None,
    overrides: options.Overrides = None,
    overwrite: options.Overwrite = False,
    track: options.Track = True,
) -> None:
    """Backtest nine strategies on 30 real portfolios. Needs no download."""
    from halfwidth.demo import write_demo

    config = write_demo(out.resolve().parent / "demo-inputs")
    run(config, out, workers, overrides=overrides, overwrite=overwrite, track=track)
    typer.echo(f"Config to copy and edit: {config}")
