"""What each strategy held most of."""

import numpy as np
import polars as pl

from halfwidth.config.evaluation import EvaluationConfig
from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.core.months import index_to_date
from halfwidth.core.names import normalise
from halfwidth.data.panel import Column, Panel
from halfwidth.evaluate.periods import check_periods

LARGEST = "largest_holdings"
_MOST_HOLDINGS = 20
_USUAL_NAMES = ("name", "company", "comnam", "ticker")


def check_holdings(config: EvaluationConfig, panel: Panel, months: range) -> None:
    """Raises InputError for what would stop ``holding_tables`` or the periods after training."""
    _name_column(config, panel)
    check_periods(config.periods, range(months.start, min(months.stop, panel.last_month + 1)))


def holding_tables(
    weights: pl.DataFrame, panel: Panel, config: EvaluationConfig
) -> dict[str, pl.DataFrame]:
    largest = largest_holdings(weights)
    if (column := _name_column(config, panel)) is not None:
        largest = _named(largest, panel, column)
    return {LARGEST: largest}


def largest_holdings(weights: pl.DataFrame) -> pl.DataFrame:
    """The largest weights, long or short, with each asset named by its id.

    ``basis`` is ``last``, for the last month in which the strategy held anything, or ``average``,
    for the mean over all such months. ``month`` is the last in which the asset was held.
    """
    month, weight = pl.col("month"), pl.col("weight")
    spans = weights.group_by("strategy", maintain_order=True).agg(
        final=month.max(), invested=month.n_unique()
    )
    held = (
        weights.group_by("strategy", "asset")
        .agg(
            month.max(),
            total=weight.sort_by(month).cum_sum().last(),  # in one order, whatever the threads
            last=weight.get(month.arg_max()),
            months_held=pl.len(),
        )
        .join(spans.with_row_index("order"), on="strategy")
    )
    both = pl.concat(
        [
            held.filter(month == pl.col("final")).with_columns(basis=pl.lit("last"), weight="last"),
            held.with_columns(basis=pl.lit("average"), weight=pl.col("total") / pl.col("invested")),
        ]
    )
    # Rounded, so that equal weights are in the order of their ids however they were summed.
    ranked = both.sort("order", pl.col("basis") != "last", -weight.abs().round(12), "asset")
    return ranked.select(
        "strategy",
        "basis",
        (pl.int_range(pl.len()).over("strategy", "basis") + 1).alias("rank"),
        "asset",
        pl.col("asset").alias("name"),
        "weight",
        "month",
        pl.col("months_held").cast(pl.Int64),
    ).filter(pl.col("rank") <= _MOST_HOLDINGS)


def _name_column(config: EvaluationConfig, panel: Panel) -> Column | None:
    text = {name: column for name, column in panel.kept.items() if column.labels is not None}
    if config.asset_names is None:
        return next((text[name] for name in _USUAL_NAMES if name in text), None)
    if (key := normalise(config.asset_names)) in text:
        return text[key]
    problem = "holds numbers. Give a column of text, such as the company's name."
    if key not in panel.kept:
        problem = f"is not in data.keep.{did_you_mean(key, text) or ' Add it there.'}"
    raise InputError(f"evaluation.asset_names: {config.asset_names!r} {problem}")


def _named(largest: pl.DataFrame, panel: Panel, column: Column) -> pl.DataFrame:
    """By the latest name that the asset had when it was held: names change, and ids are reused."""
    codes = np.searchsorted(panel.assets, np.array(largest["asset"].unique().to_list(), np.str_))
    rows = np.flatnonzero(np.isin(panel.asset, codes))
    known = pl.DataFrame(
        {"asset": panel.assets[panel.asset[rows]], "month": panel.month[rows]}
        | {"known": column.take(rows)},
        {"asset": pl.String, "month": pl.Int32, "known": pl.String},
    )
    names = (
        known.filter(pl.col("known") != "")
        .with_columns(since=index_to_date(pl.col("month")))
        .drop("month")
        .join(largest.select("asset", "month").unique(), on="asset")
        .filter(pl.col("since") <= pl.col("month"))
        .group_by("asset", "month")
        .agg(pl.col("known").get(pl.col("since").arg_max()))
    )
    named = largest.join(names, on=["asset", "month"], how="left", maintain_order="left")
    return named.with_columns(name=pl.coalesce("known", "asset")).drop("known")
