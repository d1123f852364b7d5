"""The columns of ``data.keep``, by the panel's row."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.data.observations import KEYS, Kept
from halfwidth.data.panel import Column
from halfwidth.data.rows import Rows


def kept_columns(
    kept: Mapping[str, Kept], lags: Mapping[str, int], rows: Rows, assets: pl.Series
) -> tuple[dict[str, Column], list[Finding]]:
    """Each row gets the value known at the end of the month before it, or ``lags`` earlier."""
    columns, findings = {}, []
    for name, each in kept.items():
        lag = lags.get(name, 0)
        if each.is_ahead and not lag:
            lag = 1
            message = (
                f"data.keep: {name!r} belongs to the month of its row's return, so it is lagged "
                "by a month. A strategy sees the last value that was known."
            )
            findings.append(Finding("note", "kept", message))
        wanted = pl.DataFrame({"asset": assets.gather(rows.asset), "month": rows.month - 1 - lag})
        table = each.table.cast({"month": wanted["month"].dtype})
        values = wanted.join(table, on=KEYS, how="left", maintain_order="left")["value"]
        if not values.count():
            raise InputError(_why_empty(name, each, lag))
        columns[name] = _column(values)
    return columns, findings


def _why_empty(name: str, kept: Kept, lag: int) -> str:
    if not kept.table["value"].count():
        return f"data.keep: the column {name!r} is empty. Fill it in, or take it off the list."
    remedy = f"Shorten its lag of {lag} months" if lag else "Fill it in"
    return (
        f"data.keep: the column {name!r} is empty in all the rows that are used. {remedy}, or "
        "take it off the list."
    )


def _column(values: pl.Series) -> Column:
    if values.dtype != pl.String:
        return Column(values.cast(pl.Float64).to_numpy(writable=True))
    text = values.fill_null("")
    labels = text.unique().sort()
    positions = text.cast(pl.Enum(labels)).to_physical().cast(pl.Int32)
    return Column(positions.to_numpy(writable=True), np.array(labels.to_list(), np.str_))
