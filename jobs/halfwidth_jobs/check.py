"""``halfwidth check``"""

from typing import Annotated

import typer

from halfwidth_jobs import options


def check(
    config: options.Config,
    out: options.Out = None,
    workers: options.Workers = None,
    overrides: options.Overrides = None,
    full: Annotated[bool, typer.Option("--full", help="List every month and feature.")] = False,
) -> None:
    """Describe a config's data, look for faults, and estimate the run. Trains nothing."""
    import halfwidth

    halfwidth.check(config, out, workers=workers, overrides=overrides or (), full=full)
