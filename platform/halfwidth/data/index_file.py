"""An index's monthly returns, from a table of a month and a return."""

import re
from pathlib import Path

import numpy as np
import polars as pl

from halfwidth.config.reading import ReadingConfig, Unit
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding, some
from halfwidth.data.factors import factor_columns, month_column
from halfwidth.data.files import units
from halfwidth.data.files.duplicates import drop_repeats
from halfwidth.data.files.frequency import is_monthly, not_monthly
from halfwidth.data.files.source import Cells
from halfwidth.data.files.table import MONTH_NAMES, ROW, UNNAMED, Table, open_table, signs_of
from halfwidth.data.layouts.price_columns import has_prices

_UNIT_KEY = "index_unit"
_NAMES = ("return", "ret", "returns", "index_return", "total_return", "monthly_return", "vwretd")
_EXCESS_NAMES = ("excess_return", "ret_exc", "ret_excess", "excess_ret", "exret", "xret", "mkt_rf")
_SAYS_EXCESS = re.compile(r"excess|ret_?exc|xret|(mkt|market|rm)[-_ ]*rf")
_SAYS_RAW = re.compile(r"total|raw|[ve]wret[dx]|sprtrn")
_SAYS_LOG = re.compile(r"(^|_)(log|ln)(_|ret|$)")
_TO_RETURNS = "Give each month's return: its last level over the month before's, less 1."
_LARGEST_RETURN = 0.7
_FEW, _MANY = 6, 24  # values from which their signs, and their order, tell something


def read_index_file(
    path: Path, reading: ReadingConfig, is_excess: bool, findings: list[Finding]
) -> pl.DataFrame:
    """``month`` and ``return``, in decimals and in order, without the months that have none."""
    if not path.exists():
        raise InputError(
            f"{path} does not exist. A relative path starts at the config's folder. Give a file, "
            "market or {weights: COLUMN}."
        )
    table = open_table(path, reading, expect=(*MONTH_NAMES, *_NAMES, *_EXCESS_NAMES))
    month = month_column(table)
    name = _return_column(table, month, is_excess)
    frame = table.read({month: "month", name: "rate"}).sort(month, maintain_order=True)
    if not is_monthly(frame[month]):
        raise InputError(
            f"{table.label}: {not_monthly(table.days)} Give one index, with one return a month. "
            "Compound shorter returns, or from price levels take each month's last over the "
            "month before's, less 1."
        )
    numbers = units.without(frame[name], units.FRENCH_CODES)
    if not numbers.count():
        raise InputError(f"{table.label}: column {name!r} is empty. Export the index again.")
    cells = table.cells(numbers, frame[ROW], name)
    returns = _in_decimals(cells, frame[signs_of(name)], reading.index_unit)
    frame = pl.DataFrame({"month": frame[month], "return": returns, ROW: frame[ROW]})
    frame = drop_repeats(frame.drop_nulls("return"), ["month"], table.source)
    table.report_unused([month, name, *table.calendar])
    findings += table.findings
    if doubt := _name_doubt(name, is_excess):
        message = f"{table.label}: column {table.spelling(name)!r} is named like {doubt}"
        findings.append(Finding("warning", "index", message))
    return frame.drop(ROW)


def _name_doubt(name: str, is_excess: bool) -> str | None:
    if _SAYS_LOG.search(name):
        return "a log return, but it is read as a simple one. Give exp(r) − 1."
    says_excess = _SAYS_EXCESS.search(name)
    if says_excess and not is_excess:
        return (
            "an excess return, but data.returns is raw, so the risk-free rate is taken off it. "
            "Give the raw return."
        )
    if is_excess and not says_excess and _SAYS_RAW.search(name):
        return (
            "a raw return, but data.returns is excess, so the risk-free rate is not taken off it. "
            "Give the return less that rate."
        )
    return None


def _return_column(table: Table, month: str, is_excess: bool) -> str:
    factors = {name.removesuffix("5") for name in factor_columns(table)}
    if {"mkt", "rf"} <= factors and not table.first_of(_NAMES):
        raise InputError(
            f"{table.label} is a file of factors. Name it in data.factors, and set the index to "
            "market."
        )
    names = (*_EXCESS_NAMES, *_NAMES) if is_excess else (*_NAMES, *_EXCESS_NAMES)
    if name := table.first_of(names):
        return name
    others = [name for name in table.columns if name not in (month, UNNAMED, *table.calendar)]
    if has_prices(table):
        raise InputError(
            f"{table.label}: its columns ({some(others)}) hold price levels. {_TO_RETURNS} Name "
            "that column 'return'."
        )
    numeric = others if len(others) == 1 else [n for n in table.numeric_columns() if n in others]
    return numeric[0] if len(numeric) == 1 else table.require("return", _NAMES)


def _in_decimals(cells: Cells, signed: pl.Series, unit: Unit | None) -> pl.Series:
    values, advice = cells.values, units.unit_advice(cells.reading_key, _UNIT_KEY)
    unsigned = values.filter(~signed).drop_nulls()
    size, evident = units.typical_size(unsigned), units.evident_unit(unsigned)
    typical = ~signed & (values.abs() >= size)
    # Bills' returns in percent are never negative either, but stay under 0.9.
    if len(unsigned) and (unsigned > 0).all() and size > (0.9 if len(unsigned) >= _FEW else 20):
        cells.refuse(
            typical,
            "is typical, and none is negative, so these look like price levels, or 1 + the "
            f"return. {_TO_RETURNS}",
        )
    if unit is None:
        units.refuse_mixed_signs(cells, signed, _UNIT_KEY)
    returns = units.in_decimals(values, signed, unit or evident)
    if _is_cumulative(returns if unit else units.in_decimals(values, signed, "decimal")):
        cause = "is close to the month before's, as most are, so these look like price levels"
        rates = "" if unit else f" For a rate of interest, set {cells.reading_key}.{_UNIT_KEY}."
        cells.refuse(values.abs() >= size, f"{cause} or cumulative returns. {_TO_RETURNS}{rates}")
    if unit != "percent" and (evident == "percent" or (evident is None and unit is None)):
        cause = f"is typical (the median size is {size:.3g}), so these returns look like percent."
        cells.refuse(typical, f"{cause} {advice}")
    if unit == "percent" and evident == "decimal" and size:
        doubt = units.key_doubt(cells.reading_key, _UNIT_KEY, unit, size)
        cells.warn(typical, "index", f"is typical. {doubt}")
    remedy = "If it stands for a missing value, or is in another unit, mend it."
    cells.refuse(returns < -1, f"loses more than everything. {remedy}")
    cells.warn(returns.abs() > _LARGEST_RETURN, "index", f"is huge for an index. {remedy}")
    return returns


def _is_cumulative(returns: pl.Series) -> bool:
    """A rate of interest is as persistent, but does not vary by 1% a month."""
    values = returns.drop_nulls().to_numpy()
    if len(values) < _MANY or values.std() < 0.01:
        return False
    # For a first-order autocorrelation ρ, the ratio of the variances is 2(1 − ρ).
    return bool(np.diff(values).var() < 2 * (1 - 0.8) * values.var())
