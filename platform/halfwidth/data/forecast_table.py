"""A user's own forecasts and their standard errors."""

from pathlib import Path

import polars as pl

from halfwidth.config.reading import ReadingConfig
from halfwidth.data.files import units
from halfwidth.data.files.duplicates import drop_repeats
from halfwidth.data.files.table import ROW, Kind, Table, open_table, signs_of

_ERRORS = ("se", "se_analytic", "se_bootstrap")
_LARGEST_TYPICAL_FORECAST = 0.25


def read_forecast_table(path: Path, reading: ReadingConfig) -> pl.DataFrame:
    """``month``, ``asset``, ``forecast`` and the errors that it has, in decimals, sorted."""
    table = open_table(path, reading, expect=("month", "asset", "forecast", *_ERRORS))
    rates = ["forecast", *(name for name in _ERRORS if name in table.columns)]
    kinds: dict[str, Kind] = {"month": "month", "asset": "id"}
    frame = table.read(kinds | dict.fromkeys(rates, "rate"))
    rates = [name for name in rates if name == "forecast" or frame[name].count()]
    values = [_in_decimals(table, frame, name) for name in rates]
    frame = frame.select("month", "asset", *values, ROW)
    return drop_repeats(frame, ["month", "asset"], table.label).drop(ROW).sort("month", "asset")


def _in_decimals(table: Table, frame: pl.DataFrame, name: str) -> pl.Series:
    values, signed, unit = frame[name], frame[signs_of(name)], table.reading.forecast_unit
    cells = table.cells(values, frame[ROW], name)
    cells.refuse(values.is_null(), "is empty, NaN or infinite. Give a number, or remove the row.")
    if name in _ERRORS:
        cells.refuse(values < 0, "is negative, which a standard error cannot be.")
    if unit is None:
        units.refuse_mixed_signs(cells, signed, "forecast_unit")
        size = units.typical_size(values.filter(~signed))
        # A wide error is no sign of percent, unless the forecasts beside it are in percent.
        if size > _LARGEST_TYPICAL_FORECAST and (
            name == "forecast" or frame[signs_of("forecast")].any()
        ):
            cells.refuse(
                ~signed & (values.abs() >= size),
                f"is typical, and as a decimal would be {size:.0%} or more in a month. "
                f"{units.unit_advice(table.reading_key, 'forecast_unit')}",
            )
    return units.in_decimals(values, signed, unit).alias(name)
