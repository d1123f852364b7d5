"""``halfwidth check``, from the command line and from Python."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from halfwidth.config.loading.load import load_config
from halfwidth.core.console import console, tell
from halfwidth.core.months import index_to_date, month_label
from halfwidth.core.store import cache_folder
from halfwidth.core.streams import replacing_unprintable
from halfwidth.data.checks.dataset import assets_by_month
from halfwidth.data.dataset import load_dataset
from halfwidth.pipeline.study import plan_study
from halfwidth.report.table import count
from halfwidth.runs.manifest import default_folder
from halfwidth.workflows.objects import Config, plain_config
from halfwidth.workflows.preflight.estimate import describe_time, estimate_run
from halfwidth.workflows.preflight.memory import GIGABYTE
from halfwidth.workflows.preflight.summary import feature_table, print_outlook, print_tables


@dataclass(frozen=True, repr=False, eq=False)
class Check:
    """What ``check`` found in a config that can run.

    Attributes:
        findings: The notes and warnings, each with ``level``, ``topic`` and ``message``.
        assets: A polars frame of each ``month``'s ``assets``, and how many have ``returns``.
        features: A polars frame of each ``feature``, its ``missing`` share, and its
            ``rank_correlation`` with the next month's return.
        test_months: The months in which a portfolio would be held, each as ``2005-01``.
        seconds: Roughly how long the run would take with nothing cached.
        gigabytes: Roughly how much memory it would need.
    """

    findings: list[dict[str, str]]
    assets: pl.DataFrame
    features: pl.DataFrame
    test_months: list[str]
    seconds: float
    gigabytes: float

    def __repr__(self) -> str:
        warnings = sum(finding["level"] == "warning" for finding in self.findings)
        return (
            f"<Check: {count(warnings, 'warning')}; {self.test_months[0]} to "
            f"{self.test_months[-1]}; roughly {describe_time(self.seconds)}>"
        )


def check(
    config: Config,
    out: str | Path | None = None,
    *,
    data: Any = None,
    workers: int | None = None,
    overrides: Sequence[str] = (),
    full: bool = False,
    quiet: bool = False,
) -> Check:
    """Describe the data, look for faults and estimate the run, as ``halfwidth check`` does.

    It trains nothing.

    Args:
        config: As for ``run``.
        out: The run folder that you will use, so that the run finds the prepared data cached.
        data: A pandas or polars frame to read in place of ``data.path``.
        workers: How many workers the estimate is for; by default one for each core.
        overrides: Changes to the config, each as ``key.path=value``.
        full: Print every month and every feature.
        quiet: Print warnings only.

    Raises:
        InputError: The config or the data is bad, so that ``run`` would refuse it.
    """
    with replacing_unprintable(), plain_config(config, data is not None) as plain:
        settings = load_config(plain, overrides)
        folder = default_folder(settings) if out is None else Path(out)
        dataset = load_dataset(settings, cache_folder(folder), data)
        if not quiet:  # first, since they help to mend what is refused below
            print_tables(dataset, console(), full)
        study = plan_study(settings, dataset)
        estimate = estimate_run(study, workers)
        findings = [*study.findings, *estimate.memory.findings()]
        if quiet:
            tell(findings, quiet)
        else:
            print_outlook(study, console(), workers)
    counts = assets_by_month(dataset.panel).filter(pl.col("month") <= dataset.panel.last_month)
    return Check(
        [vars(finding).copy() for finding in findings],
        counts.select(index_to_date(pl.col("month")).alias("month"), "assets", "returns"),
        feature_table(dataset),
        list(map(month_label, study.forecasts.months)),
        estimate.seconds,
        estimate.memory.total / GIGABYTE,
    )
