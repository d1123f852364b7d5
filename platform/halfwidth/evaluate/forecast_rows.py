"""A forecast table as arrays in one order, so that no result depends on the order of its rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from halfwidth.core.arrays import Bools, Floats, Ints, Strings
from halfwidth.core.months import date_to_index
from halfwidth.portfolio.rounding import NEGLIGIBLE_RETURN, RELATIVE_ROUNDING


@dataclass(frozen=True)
class ForecastRows:
    """The rows that have a forecast, by month and then asset."""

    month: Ints
    asset: Ints  # positions in the panel's ``assets``
    forecast: Floats
    realised: Floats  # NaN where there is none

    @classmethod
    def of(cls, table: pl.DataFrame, assets: Strings) -> Self:
        ids = pl.Enum(assets.tolist())
        frame = table.select(
            date_to_index(pl.col("month")).alias("month"),
            pl.col("asset").cast(ids).to_physical().cast(pl.Int32),
            pl.col("forecast", "realised").cast(pl.Float64),
        )
        rows = cls(*(column.to_numpy() for column in frame))
        order = np.argsort(rows.keys, kind="stable")
        return rows.take(order[~np.isnan(rows.forecast[order])])

    @property
    def keys(self) -> Ints:
        return row_keys(self.month, self.asset)

    def take(self, rows: slice | Ints | Bools) -> Self:
        return type(self)(
            self.month[rows], self.asset[rows], self.forecast[rows], self.realised[rows]
        )


def row_keys(month: Ints, asset: Ints) -> Ints:
    return (month.astype(np.int64) << 32) + asset


def find_rows(keys: Ints, wanted: Ints) -> Ints:
    """Each wanted key's position among the sorted ``keys``; −1 where it is absent."""
    if np.array_equal(keys, wanted):
        return np.arange(len(keys))
    if not len(keys):
        return np.full(len(wanted), -1)
    at = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return np.where(keys[at] == wanted, at, -1)


def beyond_rounding(gap: Floats | float, size: Floats | float) -> Bools:
    """Whether a gap between numbers of this size is real. A test or a rank would magnify any."""
    return np.asarray(gap > np.maximum(RELATIVE_ROUNDING * size, NEGLIGIBLE_RETURN))
