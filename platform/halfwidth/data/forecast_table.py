"""A user's own forecasts and their standard errors."""

import re
from pathlib import Path

import polars as pl

from halfwidth.config.reading import ReadingConfig
from halfwidth.core.findings import Finding, some
from halfwidth.data.files import units
from halfwidth.data.files.duplicates import drop_repeats
from halfwidth.data.files.table import ROW, Kind, Table, open_table, signs_of

_ERRORS = ("se", "se_analytic", "se_bootstrap")
_LIKE_AN_ERROR = re.compile(r"^(?:se|sd|std|sigma)\b|^s\.e|_se$|se_|st(?:d|and).*(?:err|dev)")
_SURELY_DECIMAL, _SURELY_PERCENT = 0.05, 0.25  # the typical size of monthly forecasts


def read_forecast_table(
    path: Path, reading: ReadingConfig, findings: list[Finding] | None = None
) -> pl.DataFrame:
    """``month``, ``asset``, ``forecast`` and the errors that it has, in decimals, sorted."""
    table = open_table(path, reading, expect=("month", "asset", "forecast", *_ERRORS))
    rates = ["forecast", *(name for name in _ERRORS if name in table.columns)]
    kinds: dict[str, Kind] = {"month": "month", "asset": "id"}
    frame = table.read(kinds | dict.fromkeys(rates, "rate"))
    rates = [name for name in rates if name == "forecast" or frame[name].count()]
    values = [_in_decimals(table, frame, name) for name in rates]
    frame = frame.select("month", "asset", *values, ROW)
    frame = drop_repeats(frame, ["month", "asset"], table.source).drop(ROW)
    if findings is not None:
        findings += [*_unrecognised(table, frame.columns), *table.findings]
    return frame.sort("month", "asset")


def _unrecognised(table: Table, used: list[str]) -> list[Finding]:
    others = [name for name in table.columns if name not in (*used, *_ERRORS)]
    names = [] if "se" in used else list(filter(_LIKE_AN_ERROR.search, others))
    table.report_unused([*used, *names])
    message = f"{table.label}: not used: {some(names)}. To give standard errors, name them se."
    return [Finding("warning", "forecasts", message)] if names else []


def _in_decimals(table: Table, frame: pl.DataFrame, name: str) -> pl.Series:
    values, signed, unit = frame[name], frame[signs_of(name)], table.reading.forecast_unit
    cells = table.cells(values, frame[ROW], name)
    cells.refuse(values.is_null(), "is empty, NaN or infinite. Give a number, or remove the row.")
    if name in _ERRORS:
        cells.refuse(values < 0, "is negative, which a standard error cannot be.")
    size = units.typical_size(values.filter(~signed))
    typical = ~signed & (values.abs() >= size)
    cause = (
        f"is typical, and as a decimal would be {size:.0%} or more in a month. "
        f"{units.unit_advice(table.reading_key, 'forecast_unit')}"
    )
    if unit is None:
        units.refuse_mixed_signs(cells, signed, "forecast_unit")
        # A wide error is no proof of percent, unless the forecasts beside it are in percent.
        if size > _SURELY_PERCENT and (name == "forecast" or frame[signs_of("forecast")].any()):
            cells.refuse(typical, cause)
        if size > (_SURELY_DECIMAL if name == "forecast" else _SURELY_PERCENT):
            cells.warn(typical, "forecasts", f"{cause} Annual figures must be divided by 12.")
    decimals = units.in_decimals(values, signed, unit).alias(name)
    wild = decimals.abs() > max(1, 50 * units.typical_size(decimals))
    cause = f"is one of {wild.sum():,} values far beyond the rest. If it is a code, remove the row."
    cells.warn(wild, "forecasts", cause)
    return decimals
