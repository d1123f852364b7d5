"""The forecast-interval table."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from halfwidth.core.arrays import Floats
from halfwidth.core.months import index_to_date
from halfwidth.data.panel import Panel
from halfwidth.forecast.block import ForecastBlock
from halfwidth.forecast.uncertainty.kind import ErrorKind


def forecast_table(block: ForecastBlock, error: ErrorKind | None) -> pl.DataFrame:
    """``se`` is the chosen error. An error that was not computed is null."""
    numbers = {
        "forecast": block.forecast,
        "se": block.se_given if error is None else block.se(error),
        "se_analytic": block.se_analytic,
        "se_bootstrap": block.se_bootstrap,
    }
    keys = pl.DataFrame({"month": block.month, "asset": pl.Series(block.asset, dtype=pl.String)})
    return keys.with_columns(
        index_to_date(pl.col("month")).alias("month"),
        *(
            pl.lit(None, pl.Float64).alias(name) if values is None else pl.Series(name, values)
            for name, values in numbers.items()
        ),
    )


def interval_table(
    block: ForecastBlock, error: ErrorKind | None, confidence: float
) -> pl.DataFrame:
    """The table with each interval's ``lower`` and ``upper`` end."""
    table = forecast_table(block, error)
    if error is None and block.se_given is None:
        return table
    half_width = block.half_width(confidence, error)
    return table.with_columns(lower=block.forecast - half_width, upper=block.forecast + half_width)


def backtest_table(block: ForecastBlock, error: ErrorKind | None, panel: Panel) -> pl.DataFrame:
    """The table with what judges it: the ``realised`` return and the ``historical_mean``."""
    return forecast_table(block, error).with_columns(
        realised=pl.Series(_realised_returns(block, panel), nan_to_null=True),
        historical_mean=pl.lit(_historical_mean(panel, int(block.month[0])), pl.Float64),
    )


def with_models(tables: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """One table from each model's, with its name in a first column, ``model``."""
    named = (
        table.select(pl.repeat(name, len(table), dtype=pl.String).alias("model"), pl.all())
        for name, table in tables.items()
    )
    return pl.concat(named, how="diagonal")


def _realised_returns(block: ForecastBlock, panel: Panel) -> Floats:
    """What each row went on to earn; NaN where the data does not say."""
    months = block.month - panel.first_month
    known = (months >= 0) & (months < len(panel.returns))
    realised = np.full(len(months), np.nan)
    realised[known] = panel.returns[
        months[known], np.searchsorted(panel.assets, block.asset[known])
    ]
    return realised


def _historical_mean(panel: Panel, before: int) -> float | None:
    """The pooled mean of the targets known before a month: the forecast to beat."""
    past = panel.target[panel.rows(range(0, before))]
    past = past[np.isfinite(past)]
    return float(past.mean()) if len(past) else None
