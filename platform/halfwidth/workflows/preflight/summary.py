"""What ``halfwidth check`` and ``halfwidth init`` print."""

import math

import numpy as np
import polars as pl
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from halfwidth.core.console import print_findings
from halfwidth.core.findings import some
from halfwidth.core.months import month_label
from halfwidth.data.checks.dataset import assets_by_month
from halfwidth.data.checks.extremes import extreme_returns
from halfwidth.data.dataset import Dataset
from halfwidth.data.panel import Column, Panel
from halfwidth.pipeline.study import Study
from halfwidth.workflows.preflight.estimate import (
    Estimate,
    describe_bootstrap,
    describe_time,
    estimate_run,
)
from halfwidth.workflows.preflight.impact import QUANTILES, impact_rows
from halfwidth.workflows.preflight.memory import GIGABYTE

_MOST_PERIODS = 12
_MOST_FEATURES = 15
_EXTREMES = 5
_FEW_VALUES = 4


def print_tables(dataset: Dataset, console: Console, full: bool = False) -> None:
    """``full`` lists every month and every feature."""
    panel = dataset.panel
    for table in (_assets(panel, full), _features(dataset, full), _kept(panel), _extremes(panel)):
        if table.row_count:
            console.print(table)


def print_outlook(study: Study, console: Console, workers: int | None = None) -> None:
    """Any market impact, the findings with warnings last, and what the run will take."""
    estimate, months = estimate_run(study, workers), study.forecasts.months
    if (impact := study.portfolios.assumptions.costs.impact) is not None:
        title = (
            f"Market impact: capital {impact.capital:,.0f}, coefficient {impact.coefficient:g}, "
            f"days {impact.days:g}"
        )
        table = _table(
            title, "Quantile of all tested assets", *(f"{each:.0%}" for each in QUANTILES)
        )
        for row in impact_rows(impact, study.dataset.panel, months):
            table.add_row(*row)
        console.print(table)
    findings = [*study.findings, *estimate.memory.findings()]
    print_findings(sorted(findings, key=lambda finding: finding.level == "warning"), console)
    line = (
        f"The test covers {len(months)} months, {month_label(months[0])} to "
        f"{month_label(months[-1])}. {_needs(estimate)} {describe_bootstrap(study, estimate)}"
    )
    console.print(Text(line.rstrip()), soft_wrap=True)


def _needs(estimate: Estimate) -> str:
    time = describe_time(estimate.seconds)
    workers = f"{estimate.workers} worker{'s' * (estimate.workers > 1)}"
    return (
        f"With {workers} and nothing cached, expect roughly {time} and "
        f"{estimate.memory.total / GIGABYTE:.1f} GB of memory."
    )


def _table(title: str, *headings: str) -> Table:
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, min_width=len(title))
    for position, heading in enumerate(headings):
        table.add_column(heading, justify="right" if position else "left")
    return table


def _assets(panel: Panel, full: bool) -> Table:
    table = _table("Assets by month", "Months", "Least", "Median", "Most", "Without a return")
    counts = assets_by_month(panel).filter(pl.col("month") <= panel.last_month)
    length = 1 if full else 12 * math.ceil(len(counts) / 12 / _MOST_PERIODS)
    for _, period in counts.group_by(pl.col("month") // length, maintain_order=True):
        ends = dict.fromkeys(month_label(period["month"][at]) for at in (0, -1))
        assets = period["assets"].to_numpy()
        figures = (assets.min(), np.median(assets), assets.max())
        missing = assets.sum() - period["returns"].to_numpy().sum()
        table.add_row(" to ".join(ends), *(f"{each:,.0f}" for each in (*figures, missing)))
    return table


def feature_table(dataset: Dataset) -> pl.DataFrame:
    profile = dataset.profile
    mean = (profile.correlation * profile.pairs).sum(axis=0) / profile.pairs.sum(axis=0).clip(1)
    names = pl.Series(dataset.panel.feature_names, dtype=pl.String)
    return pl.DataFrame(
        {"feature": names, "missing": profile.missing_share, "rank_correlation": mean}
    )


def _features(dataset: Dataset, full: bool) -> Table:
    every = feature_table(dataset).sort("missing", descending=True, maintain_order=True)
    shown = every if full else every.head(_MOST_FEATURES)
    part = f": the {len(shown)} with most gaps, of {len(every)}" if len(shown) < len(every) else ""
    table = _table(f"Features{part}", "Name", "Missing", "Rank correlation with the target")
    for name, missing, correlation in shown.iter_rows():
        table.add_row(Text(name), f"{missing:.1%}", f"{correlation:+.3f}")
    return table


def _kept(panel: Panel) -> Table:
    table = _table("Kept columns", "Name", "Kind", "Missing", "Values")
    for name, column in panel.kept.items():
        kind, missing, values = _describe(column)
        table.add_row(Text(name), kind, f"{missing:.1%}", Text(values))
    return table


def _describe(column: Column) -> tuple[str, float, str]:
    """Its kind, its share of gaps, and its commonest words or its range of numbers."""
    if column.labels is not None:
        counts = np.bincount(column.values) * (column.labels != "")
        order = (-counts).argsort(kind="stable")[: np.count_nonzero(counts)]
        words = [repr(word[:20]) for word in column.labels[order].tolist()]
        return "text", 1 - counts.sum() / len(column.values), some(words, _FEW_VALUES)
    known = column.values[~np.isnan(column.values)]
    distinct = np.unique(known)
    if len(distinct) <= _FEW_VALUES:
        values = ", ".join(f"{value:g}" for value in distinct)
    else:
        values = f"{distinct[0]:g} to {distinct[-1]:g}, median {np.median(known):g}"
    return "number", 1 - len(known) / len(column.values), values


def _extremes(panel: Panel) -> Table:
    table = _table("Lowest and highest excess returns", "Asset", "Month", "Return")
    for rows in extreme_returns(panel, _EXTREMES):
        for asset, month, value in rows.select("asset", "month", "return").rows():
            table.add_row(Text(asset), month_label(month), f"{value:+,.1%}")
        table.add_section()
    return table
