"""``halfwidth sweep`` from Python."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from halfwidth.core.streams import replacing_unprintable
from halfwidth.report.page import Point, Points
from halfwidth.report.summary import Part, Summarised
from halfwidth.runtime.cluster import Cluster
from halfwidth.workflows.objects import Config, plain_config, plain_values
from halfwidth.workflows.preflight.memory import MemoryCheck
from halfwidth.workflows.results import Results
from halfwidth.workflows.sweep.grid import grid_of
from halfwidth.workflows.sweep.runner import run_sweep


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Summarised):
    """A finished sweep.

    Attributes:
        folder: It holds the summary and the sweep's report. The runs are beside it.
        summary: A polars frame with a row for each strategy at each point: the grid's values as
            text, the metrics, and the tests that allow for the whole search.
        runs: Each point's ``Results``, by a label such as ``costs.trade_bps=10``.
        failures: A message for each point or strategy that failed.
    """

    folder: Path
    summary: pl.DataFrame
    runs: dict[str, Results]
    failures: list[str]
    _parts: list[Part] = field(default_factory=list)

    def _summary(self) -> list[Part]:
        return [*self._parts, Points([Point("Failed", each, True) for each in self.failures])]


def sweep(
    config: Config,
    grid: Mapping[str, Iterable[Any]],
    out: str | Path | None = None,
    *,
    data: Any = None,
    workers: int | None = None,
    address: str | None = None,
    overrides: Sequence[str] = (),
    overwrite: bool = False,
    track: bool = True,
    quiet: bool = False,
    ignore_memory: bool = False,
) -> Sweep:
    """Run a backtest for every combination of some values, as ``halfwidth sweep`` does.

    Args:
        config: As for ``run``.
        grid: Each key's values, as in ``{"costs.trade_bps": [0, 10]}``.
        out: The summary's folder; by default ``runs/NAME-sweep``.
        data: A pandas or polars frame to read in place of ``data.path``.
        workers: How many workers to use; by default one for each core.
        address: A Ray cluster to use in place of a local one.
        overrides: Changes to the config at every point, each as ``key.path=value``.
        overwrite: Replace another sweep's results in ``out``.
        track: Log each finished run to MLflow.
        quiet: Print warnings only.
        ignore_memory: Start even if a run clearly needs more memory than is free.

    Raises:
        InputError: The grid, or the config or data at some point, is bad. Nothing has been trained.
            A point that fails later does not raise, and is listed in ``failures``.
    """
    axes = grid_of(plain_values(dict(grid), "grid") if isinstance(grid, Mapping) else grid)
    with (
        replacing_unprintable(),
        plain_config(config, data is not None) as plain,
        Cluster(workers, address, quiet) as cluster,
    ):
        swept = run_sweep(
            plain, axes, None if out is None else Path(out), cluster=cluster, overrides=overrides,
            overwrite=overwrite, track=track, frame=data, quiet=quiet,
            check_memory=MemoryCheck(cluster.local_workers, ignore_memory),
        )  # fmt: skip
    runs = {point.label: Results(results.folder) for point, results in swept.finished}
    for results in runs.values():
        _ = results.tables  # from now on it notices a change; a large sweep's tables stay on disk
    return Sweep(swept.folder, swept.summary, runs, swept.failures, swept.parts)
