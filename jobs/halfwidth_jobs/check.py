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
    from rich.console import Console

    from halfwidth.config.load import load_config
    from halfwidth.data.dataset import load_dataset
    from halfwidth.manifest import default_folder
    from halfwidth.preflight.summary import print_outlook, print_tables
    from halfwidth.runtime.store import cache_folder
    from halfwidth.study import plan_study

    settings, console = load_config(config, overrides or ()), Console()
    dataset = load_dataset(settings, cache_folder(out or default_folder(settings)))
    print_tables(dataset, console, full)  # first, since they help to mend what is refused below
    print_outlook(plan_study(settings, dataset), console, workers)
