"""``halfwidth sweep``."""

from pathlib import Path
from typing import Annotated

import typer

from halfwidth_jobs import options


def sweep(
    config: options.Config,
    grid: Annotated[
        list[str],
        typer.Option(metavar="KEY.PATH=A,B", help="A config key and its values. May repeat."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(help="The summary's folder; the runs go beside it. Default: runs/NAME-sweep."),
    ] = None,
    workers: options.Workers = None,
    address: options.Address = None,
    overrides: options.Overrides = None,
    overwrite: options.Overwrite = False,
    track: options.Track = True,
    ignore_memory: options.IgnoreMemory = False,
) -> None:
    """Run a backtest for every combination of some config values, sharing their common work."""
    from halfwidth.runtime.cluster import Cluster
    from halfwidth.workflows.preflight.memory import MemoryCheck
    from halfwidth.workflows.sweep.grid import parse_grid
    from halfwidth.workflows.sweep.runner import run_sweep

    axes = parse_grid(grid)
    with Cluster(workers, address) as cluster:
        swept = run_sweep(
            config, axes, out, cluster=cluster, overrides=overrides or (), overwrite=overwrite,
            track=track, check_memory=MemoryCheck(cluster.local_workers, ignore_memory),
        )  # fmt: skip
    swept.raise_failures()
