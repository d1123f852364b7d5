"""``halfwidth forecast``"""

from pathlib import Path
from typing import Annotated

import typer

from halfwidth_jobs import options


def forecast(
    config: options.Config,
    holdings: Annotated[
        Path | None, typer.Option(help="A table of asset and weight: what you hold now.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            help="The folder; beside the backtest's, to reuse its work. Default: in runs."
        ),
    ] = None,
    workers: options.Workers = None,
    address: options.Address = None,
    overrides: options.Overrides = None,
    overwrite: options.Overwrite = False,
    ignore_memory: options.IgnoreMemory = False,
) -> None:
    """Forecasts, target weights and trades for the month after the data ends."""
    from halfwidth.config.loading.load import load_config
    from halfwidth.core.errors import raise_failures
    from halfwidth.runtime.cluster import Cluster
    from halfwidth.workflows.next_month import print_next_month, run_next_month
    from halfwidth.workflows.preflight.memory import MemoryCheck

    settings = load_config(config, overrides or ())
    with Cluster(workers, address) as cluster:
        check_memory = MemoryCheck(cluster.local_workers, ignore_memory)
        result = run_next_month(settings, out, cluster, holdings, overwrite, check_memory)
    print_next_month(result)
    raise_failures(result.failures)
