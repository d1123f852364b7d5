"""One table for the whole sweep: a row for each strategy at each point."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from halfwidth.core.digest import digest
from halfwidth.evaluate.deflated import deflated_sharpe, luck_hurdle
from halfwidth.evaluate.sharpe_bootstrap import MIN_MONTHS
from halfwidth.report.table import Table, number_column, percent_column, text_column
from halfwidth.runs.results import Results
from halfwidth.workflows.sweep.grid import Point

Finished = Sequence[tuple[Point, Results]]
_EXPECTED = ("calibrated", "calibrated_t_stat", "expected", "realised")


def summarise(finished: Finished) -> pl.DataFrame:
    """The grid's keys as text, the metrics, the sweep-wide deflated Sharpe ratio, the folder."""
    parts = [
        _metrics(results).select(
            *(pl.lit(value).alias(key) for key, value in point.values.items()),
            pl.all(),
            folder=pl.lit(results.folder.name),
        )
        for point, results in finished
    ]
    summary = pl.concat(parts, how="diagonal_relaxed")
    return summary.with_columns(_deflate(finished)).select(pl.exclude("folder"), "folder")


def _metrics(results: Results) -> pl.DataFrame:
    expected = results.table("calibration").select("strategy", *_EXPECTED)
    return results.metrics.join(expected, on="strategy", how="left", maintain_order="left")


def _deflate(finished: Finished) -> pl.DataFrame:
    """A run's own deflated Sharpe ratio counts its strategies; choosing from a grid tries more.

    Equal return series are one trial: a sweep over seeds does not try equal weights many times.
    """
    nets = []
    for _, results in finished:
        ledger = results.returns.drop_nulls("net").sort("month")
        for name in results.metrics["strategy"]:
            nets.append(ledger.filter(pl.col("strategy") == name)["net"].to_numpy())
    distinct = {digest(net): net for net in nets}
    ratios = {
        key: float(net.mean() / net.std(ddof=1))
        for key, net in distinct.items()
        if len(net) >= MIN_MONTHS and np.ptp(net) > 0
    }
    trials = len(distinct) + max(point.config.evaluation.other_trials for point, _ in finished)
    deflated = {
        key: deflated_sharpe(net, luck_hurdle(list(ratios.values()), trials, len(net)))
        for key, net in distinct.items()
        if key in ratios
    }
    return pl.DataFrame(
        [(deflated.get(digest(net)), trials) for net in nets],
        schema={"sweep_deflated_sharpe": pl.Float64, "sweep_trials": pl.Int64},
        orient="row",
    )


def summary_table(summary: pl.DataFrame, keys: Sequence[str], title: str) -> Table:
    """Each strategy's rows together, which is the comparison that a sweep is run for."""
    rows = [row for part in summary.partition_by("strategy") for row in part.to_dicts()]
    columns = [
        text_column("Strategy", "strategy"),
        *(text_column(key, key) for key in keys),
        percent_column("Mean", "mean"),
        percent_column("Vol", "volatility"),
        number_column("Sharpe", "sharpe"),
        percent_column("Max DD", "max_drawdown"),
        number_column("Deflated", "sweep_deflated_sharpe"),
    ]
    note = (
        "Annualised excess returns, net of costs. Deflated is the deflated Sharpe ratio, a "
        f"probability, over all {summary['sweep_trials'][0]} trials."
    )
    if summary["months"].n_unique() > 1:
        columns.append(number_column("Months", "months", 0))
        note += " The rows cover different months."
    return Table("sweep", title, columns, rows, note)
