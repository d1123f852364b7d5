"""``halfwidth submit``"""

from pathlib import Path
from typing import Annotated

import typer

from halfwidth_jobs import options

Config = Annotated[Path | None, typer.Argument(help="The config file.", show_default=False)]
Address = Annotated[str, typer.Option(help="The cluster's job server, on its dashboard's port.")]
Workers = Annotated[int | None, typer.Option(min=1, help="At most so many. Default: every CPU.")]
Wait = Annotated[bool, typer.Option(help="Follow the log and fetch the results.")]
OnCluster = Annotated[
    list[Path] | None,
    typer.Option(help="A file or folder that the head has at this path: not sent. May repeat."),
]
ClusterDir = Annotated[
    str | None,
    typer.Option(help="The head's folder for runs and cache. Default: ~/halfwidth-runs."),
]
Python = Annotated[str | None, typer.Option(help="The head's Python, with Halfwidth installed.")]
Status = Annotated[str | None, typer.Option(metavar="JOB", help="Show a job's state.")]
Stop = Annotated[str | None, typer.Option(metavar="JOB", help="Stop a job.")]
Fetch = Annotated[str | None, typer.Option(metavar="JOB", help="Follow a job and fetch it.")]


def submit(
    config: Config = None,
    address: Address = "http://127.0.0.1:8265",
    out: options.Out = None,
    workers: Workers = None,
    overrides: options.Overrides = None,
    overwrite: options.Overwrite = False,
    track: options.Track = True,
    wait: Wait = True,
    on_cluster: OnCluster = None,
    cluster_dir: ClusterDir = None,
    python: Python = None,
    status: Status = None,
    stop: Stop = None,
    fetch: Fetch = None,
) -> None:
    """Run a backtest as a job on a Ray cluster, and fetch its results."""
    from halfwidth.config.loading.load import load_config
    from halfwidth.core.errors import InputError
    from halfwidth.workflows.submit.client import Client, Delivery, Placement

    if sum(bool(choice) for choice in (config, status, stop, fetch)) != 1:
        raise InputError("Give one of a config file, --status JOB, --stop JOB or --fetch JOB.")
    delivery = Delivery(out, overwrite, track)
    if config:
        settings = load_config(config, overrides or ())
        placement = Placement(workers, on_cluster or (), cluster_dir, python)
        if wait:
            Client(address).run(settings, placement, delivery)
        else:
            typer.echo(Client(address).submit(settings, placement, delivery))
    elif workers or overrides or on_cluster or cluster_dir or python:
        raise InputError("A job's settings cannot change once it is submitted. Submit a new one.")
    elif fetch:
        Client(address).fetch(fetch, delivery)
    elif status:
        typer.echo(Client(address).status(status))
    elif stop:
        typer.echo(Client(address).stop(stop))
