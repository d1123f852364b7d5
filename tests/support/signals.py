"""Forecast tables with the faults of real ones, and the panel that goes with such a table."""

import numpy as np
import polars as pl

from halfwidth.core.months import date_to_index, month_end, month_index
from halfwidth.data.panel import Column, Panel

FIRST_MONTH = month_index(2005, 1)


def ragged_forecasts(months=40, assets=50, seed=0, present=0.85):
    """A persistent signal. Assets come and go, and some never get their return."""
    random = np.random.default_rng(seed)
    signal = random.standard_normal(assets) + random.standard_normal((months, assets))
    returns = 0.01 * signal + 0.04 * random.standard_normal((months, 1))
    returns += 0.05 * random.standard_t(4, (months, assets))
    returns[random.random(returns.shape) < 0.05] = np.nan
    month, asset = np.nonzero(random.random(returns.shape) < present)
    return pl.DataFrame(
        {
            "month": [month_end(FIRST_MONTH + each) for each in month],
            "asset": [f"A{each}" for each in asset],
            "forecast": 0.005 + 0.01 * signal[month, asset],
            "realised": pl.Series(returns[month, asset], nan_to_null=True),
        }
    )


def make_panel(forecasts, kept=None):
    """``kept`` gives each column's value by asset. An asset's size is the number in its id."""
    rows = forecasts.with_columns(date_to_index(pl.col("month")).alias("month"))
    rows = rows.sort("month", "asset")
    month, target = rows["month"].to_numpy(), rows["realised"].cast(float).to_numpy()
    assets, asset = np.unique(rows["asset"].to_numpy().astype(str), return_inverse=True)
    returns = np.full((month[-1] - month[0] + 1, len(assets)), np.nan)
    returns[month - month[0], asset] = target
    columns = {}
    for name, by_asset in (kept or {}).items():
        values = np.array([by_asset[each] for each in assets])[asset]
        if values.dtype.kind == "U":
            columns[name] = Column(*reversed(np.unique(values, return_inverse=True)))
        else:
            columns[name] = Column(values.astype(float))
    size = rows["asset"].str.slice(1).cast(float).to_numpy()
    return Panel(
        assets, (), month, asset, np.empty((len(month), 0), np.float32), target, size, None,
        int(month[0]), returns, np.zeros(len(returns)), columns,
    )  # fmt: skip
