"""One table for the whole sweep: a row for each strategy at each point."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from halfwidth.core.digest import digest
from halfwidth.evaluate.deflated import deflated_sharpe, luck_hurdle
from halfwidth.evaluate.sharpe_bootstrap import MIN_MONTHS
from halfwidth.report.table import Column, Table, money, number_column, percent_column, text_column
from halfwidth.report.terminal import table_width
from halfwidth.runs.models import has_named_models, strategy_models
from halfwidth.runs.results import RunTables
from halfwidth.workflows.sweep.grid import Finished, short_key
from halfwidth.workflows.sweep.search import Search

_EXPECTED = ("calibrated", "calibrated_t_stat", "expected", "realised")


def summarise(finished: Finished, search: Search) -> pl.DataFrame:
    """The grid's keys as text, the metrics, the tests that count the whole sweep, the folder."""
    parts = [
        _metrics(results).select(
            *(pl.lit(value).alias(key) for key, value in point.values.items()),
            pl.all(),
            folder=pl.lit(results.folder.name),
        )
        for point, results in finished
    ]
    summary = pl.concat(parts, how="diagonal_relaxed")
    tests = _deflate(finished).with_columns(search.table["spa_p_value"])
    return summary.with_columns(tests).select(pl.exclude("folder"), "folder")


def _metrics(results: RunTables) -> pl.DataFrame:
    expected = results.table("calibration").select("strategy", *_EXPECTED)
    metrics = results.metrics.join(expected, on="strategy", how="left", maintain_order="left")
    if not has_named_models(results.manifest):
        return metrics
    models = strategy_models(results.manifest)
    model = pl.Series("model", [models[name] for name in metrics["strategy"]], pl.String)
    return metrics.insert_column(1, model)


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
    several_models = "model" in summary and "model" not in keys and summary["model"].n_unique() > 1
    columns = [
        text_column("Strategy", "strategy"),
        *([text_column("Model", "model")] if several_models else []),
        *(text_column(short_key(key), key) for key in keys),
        percent_column("Mean", "mean"),
        percent_column("Vol", "volatility"),
        number_column("Sharpe", "sharpe"),
        percent_column("Max DD", "max_drawdown"),
        number_column("Deflated", "sweep_deflated_sharpe"),
        number_column("SPA p", "spa_p_value", 3),
    ]
    note = (
        "Annualised excess returns, net of costs. Deflated is the deflated Sharpe ratio, a "
        f"probability, over all {summary['sweep_trials'][0]} trials. SPA p tests for a higher "
        "Sharpe ratio than the benchmark's at the same point, allowing for the whole sweep."
    )
    if summary["information_ratio"].count():
        columns.append(number_column("IR", "information_ratio"))
        note += " IR is the information ratio against the index."
    if summary["capacity"].count():
        columns.append(Column("Capacity", lambda row: money(row["capacity"])))
        note += " Capacity is the capital at which half the gross mean is gone."
    if summary["months"].n_unique() > 1:
        columns.append(number_column("Months", "months", 0))
        note += " The rows cover different months."
    return Table("sweep", title, columns, rows, note)


def narrowed(table: Table, width: int) -> Table:
    """Without the least needed columns, where a terminal would have to fold the others."""
    for title in ("Max DD", "Vol", "Mean"):
        if table_width(table) > width:
            table = replace(table, columns=[each for each in table.columns if each.title != title])
    return table
