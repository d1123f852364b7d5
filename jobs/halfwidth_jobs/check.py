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

    from halfwidth.config.loading.load import load_config
    from halfwidth.core.store import cache_folder
    from halfwidth.data.dataset import load_dataset
    from halfwidth.pipeline.study import plan_study
    from halfwidth.runs.manifest import default_folder
    from halfwidth.workflows.preflight.summary import print_outlook, print_tables

    settings, console = load_config(config, overrides or ()), Console()
    dataset = load_dataset(settings, cache_folder(out or default_folder(settings)))
    print_tables(dataset, console, full)  # first, since they help to mend what is refused below
    print_outlook(plan_study(settings, dataset), console, workers)
