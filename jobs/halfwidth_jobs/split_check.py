"""``halfwidth split-check``"""

from pathlib import Path
from typing import Annotated

import typer

from halfwidth_jobs import options


def split_check(
    config: options.Config,
    out: Annotated[
        Path | None, typer.Option(help="The folder. Default: runs/NAME-split-check.")
    ] = None,
    workers: options.Workers = None,
    address: options.Address = None,
    overrides: options.Overrides = None,
    overwrite: options.Overwrite = False,
    ignore_memory: options.IgnoreMemory = False,
    model: Annotated[
        str | None, typer.Option(help="Which of the config's models. Default: the first.")
    ] = None,
) -> None:
    """Check the intervals on your own data: fit on alternate years, twice, and compare."""
    from halfwidth.config.loading.load import load_config
    from halfwidth.runtime.cluster import Cluster
    from halfwidth.workflows.preflight.memory import MemoryCheck
    from halfwidth.workflows.split_check.runner import print_split_check, run_split_check

    settings = load_config(config, overrides or ())
    with Cluster(workers, address) as cluster:
        check_memory = MemoryCheck(cluster.local_workers, ignore_memory)
        result = run_split_check(settings, out, cluster, overwrite, check_memory, model)
    print_split_check(result)
