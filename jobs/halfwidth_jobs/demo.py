"""``halfwidth demo``"""

import os
import shlex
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
    ignore_memory: options.IgnoreMemory = False,
) -> None:
    """Compare two models and nine strategies on 30 real portfolios. Needs no download."""
    from halfwidth.workflows.demo import holds_earlier_demo, write_demo

    config = write_demo(out.resolve().parent / "demo-inputs", overrides or ())
    overwrite = overwrite or holds_earlier_demo(out, config, overrides or ())
    run(config, out, workers, None, overrides, overwrite, track, ignore_memory)
    typer.echo(
        "MVE is mean-variance, GMVP minimum variance and EW equal weights. UA 25 is mean-variance\n"
        "under the worst means in the 25% intervals. Highest-K buys the top forecasts, FCI-FDR\n"
        "only significant ones, and Naive-FDR only assets with a significant past mean.\n"
        "All act on the first model's forecasts.\n"
        f"Compare them in MLflow: halfwidth ui {shlex.quote(str(out))}\n"
        f"Config to copy and edit: {os.path.relpath(config)}"
    )
