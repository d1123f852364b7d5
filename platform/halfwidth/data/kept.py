"""The columns of ``data.keep``, by the panel's row."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from halfwidth.core.errors import InputError
from halfwidth.data.observations import KEYS, Kept
from halfwidth.data.panel import Column
from halfwidth.data.rows import Rows


def kept_columns(
    kept: Kept, lags: Mapping[str, int], rows: Rows, assets: pl.Series
) -> dict[str, Column]:
    """Each row gets the value known at the end of the month before it, or ``lags`` earlier."""
    columns = {}
    for name, table in kept.items():
        lag = lags.get(name, 0)
        wanted = pl.DataFrame({"asset": assets.gather(rows.asset), "month": rows.month - 1 - lag})
        known = table.cast({"month": wanted["month"].dtype})
        values = wanted.join(known, on=KEYS, how="left", maintain_order="left")["value"]
        if not values.count():
            is_late = lag and table["value"].count()
            remedy = f"Shorten its lag of {lag} months" if is_late else "Fill it in"
            raise InputError(
                f"data.keep: the column {name!r} is empty in all the rows that are used. "
                f"{remedy}, or take it off the list."
            )
        columns[name] = _column(values)
    return columns


def _column(values: pl.Series) -> Column:
    if values.dtype != pl.String:
        return Column(values.cast(pl.Float64).to_numpy(writable=True))
    text = values.fill_null("")
    labels = text.unique().sort()
    positions = text.cast(pl.Enum(labels)).to_physical().cast(pl.Int32)
    return Column(positions.to_numpy(writable=True), np.array(labels.to_list(), np.str_))
