"""``french``: one of Kenneth French's portfolio files, with a column for each portfolio."""

import re
from typing import Any

import polars as pl

from halfwidth.config.data import DataConfig
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.data.factors import factor_columns, month_column
from halfwidth.data.files import units
from halfwidth.data.files.duplicates import drop_repeats
from halfwidth.data.files.frequency import is_monthly, not_monthly, offer_id_columns, shorter_period
from halfwidth.data.files.stacked import monthly_tables
from halfwidth.data.files.table import MONTH_NAMES, ROW, UNNAMED, Kind, Table, open_table, signs_of
from halfwidth.data.layouts.common import asset_columns, is_chosen, made_features
from halfwidth.data.layouts.keep import kept_in, require_kept
from halfwidth.data.layouts.oddities import check_dates
from halfwidth.data.layouts.screens import keep_rows
from halfwidth.data.observations import KEYS, Observations

_EQUAL_WEIGHTED = r"(?i)equal.*returns"
_FACTS = {"firms": r"(?i)number of firms", "firm_size": r"(?i)average (?:firm size|market cap)"}


def read_french(config: DataConfig, source: Any, section: str) -> Observations:
    expect = (config.columns.month, *MONTH_NAMES)
    whole = open_table(source, config.reading, expect=expect, reading_key=f"{section}.reading")
    tables = monthly_tables(whole)
    title, table = _returns_table(tables, whole)
    factors = factor_columns(table)
    month = _month_column(table, config)
    portfolios = [name for name in table.columns if name not in (month, UNNAMED, *table.calendar)]
    # Factors are long-short or net of the rate already, and the rate itself is no asset.
    is_factors = len(factors) == len(portfolios)
    rates = [column for name, column in factors.items() if name.startswith("rf")]
    names = asset_columns(table, portfolios)
    cells = _unpivot(table, month, "return", names, section)
    rows_read = table.rows_read + len(cells) - len(cells) // len(names)
    check_dates(table, cells["month"], cells[ROW], config.reading.last_month)
    findings: list[Finding] = []
    for rate in map(table.spelling, rates):
        if is_factors or _is_a_rate(cells, rate):
            reason = f"Column {rate!r} is the risk-free rate, and no asset"
            cells = keep_rows(cells, pl.col("asset") != rate, reason, findings)
    frame = keep_rows(_once(cells, table), pl.col("return").is_not_null(), "No return", findings)
    frame = frame.with_columns(_in_decimals(table, frame).alias("return")).drop("signed", ROW)
    findings += table.findings  # now, since the tables below hold no further rows of returns

    for name, pattern in _FACTS.items():
        if facts := next((item for heading, item in tables if re.search(pattern, heading)), None):
            known = [each for each in names if each in facts.columns]
            values = _once(_unpivot(facts, month, name, known, section), facts).drop("signed", ROW)
            frame = frame.join(values, on=KEYS, how="left")
    if set(_FACTS) <= set(frame.columns):
        # French measures these when the month starts. Taken as of its end, they cannot be early.
        frame = frame.with_columns(size=pl.col("firms") * pl.col("firm_size"))
    made = [name for name in _FACTS if name in frame]
    frame, features = made_features(config, frame, made, default=())
    require_kept(config, f"{whole.label}, whose columns layout french takes for assets", made)
    message = f"{whole.label}: the returns are those under {title!r}."
    findings += [Finding("note", "returns", message)] if len(tables) > 1 else []
    if is_factors and "returns" in config.model_fields_set and config.returns == "raw":
        message = "data.returns: raw does not apply, since factors are excess returns."
        findings.append(Finding("note", "returns", message))
    returns, kept = frame.select(*KEYS, "return"), kept_in(frame, config)
    return Observations(returns, frame, features, is_factors, findings, rows_read, kept=kept)


def _returns_table(tables: list[tuple[str, Table]], whole: Table) -> tuple[str, Table]:
    """The value-weighted table is the first in every file, whatever its title says."""
    if whole.reading.weighting == "value":
        return tables[0]
    for title, table in tables:
        if re.search(_EQUAL_WEIGHTED, title):
            return title, table
    raise InputError(
        f"{whole.reading_key}.weighting: {whole.label} has no table of equal-weighted returns. "
        "Remove the key to read its first table."
    )


def _month_column(table: Table, config: DataConfig) -> str:
    if is_chosen(config.columns, "month", table):
        return table.first_of([config.columns.month]) or month_column(table)
    return month_column(table)


def _is_a_rate(cells: pl.DataFrame, name: str) -> bool:
    """RF is a ticker too, and a stock's returns jump from month to month as a rate never does."""
    own = cells.filter(asset=name).sort("month")["return"]
    others = units.typical_size(cells.filter(pl.col("asset") != name)["return"])
    return units.typical_size(own.diff()) < 0.1 * others and (own < 0).sum() <= 0.2 * own.count()


def _once(cells: pl.DataFrame, table: Table) -> pl.DataFrame:
    return drop_repeats(cells, KEYS, table.source)


def _unpivot(
    table: Table, month: str, value: str, columns: list[str], section: str
) -> pl.DataFrame:
    """A row for each portfolio and month, with whether its value had a % sign."""
    if not columns:
        raise InputError(f"{table.label}: has no column of portfolio returns beside the month.")
    kinds: dict[str, Kind] = {month: "month", **dict.fromkeys(columns, "rate")}
    wide = table.read(kinds)
    if not is_monthly(wide[month]):
        remedy = "Use the monthly file."
        if not shorter_period(table.days):
            offer = offer_id_columns(table, [month], f"{section}.columns.asset")
            remedy = f"For a row for each asset and month, set {section}.layout: panel. {offer}"
        raise InputError(f"{table.label}: {not_monthly(table.days)} {remedy}")
    parts = [
        {
            "asset": table.spelling(name),
            "month": wide[month],
            value: units.without(wide[name], units.FRENCH_CODES),
            "signed": wide[signs_of(name)],
            ROW: wide[ROW],
        }
        for name in columns
    ]
    return pl.concat(map(pl.DataFrame, parts))


def _in_decimals(table: Table, frame: pl.DataFrame) -> pl.Series:
    values, signed = frame["return"], frame["signed"]
    numbers, given = values.filter(~signed), table.reading.return_unit
    evident = units.evident_unit(numbers)
    if given and evident not in (None, given) and (numbers < 0).sum() > 0.3 * len(numbers):
        doubt = units.key_doubt(
            table.reading_key, "return_unit", given, units.typical_size(numbers)
        )
        table.source.remark(Finding("warning", "returns", f"{table.label}: {doubt}"))
    if (unit := given or evident) is None:
        raise InputError(
            f"{table.label}: the returns, typically {units.typical_size(values):.3g} in size, may "
            f"be percent or decimals. {units.unit_advice(table.reading_key, 'return_unit')}"
        )
    return units.in_decimals(values, signed, unit)
