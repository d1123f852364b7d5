"""``french``: one of Kenneth French's portfolio files, with a column for each portfolio."""

import re
from typing import Any

import polars as pl

from halfwidth.config.data import DataConfig
from halfwidth.data.factors import factor_columns, month_column
from halfwidth.data.files import units
from halfwidth.data.files.duplicates import drop_repeats
from halfwidth.data.files.stacked import monthly_tables
from halfwidth.data.files.table import MONTH_NAMES, ROW, UNNAMED, Kind, Table, open_table, signs_of
from halfwidth.data.layouts.common import asset_columns, made_features
from halfwidth.data.observations import KEYS, Observations
from halfwidth.errors import InputError
from halfwidth.findings import Finding

_EQUAL_WEIGHTED = r"(?i)equal.*returns"
_FACTS = {"firms": r"(?i)number of firms", "firm_size": r"(?i)average (?:firm size|market cap)"}


def read_french(config: DataConfig, source: Any, section: str) -> Observations:
    whole = open_table(source, config.reading, expect=MONTH_NAMES, reading_key=f"{section}.reading")
    tables = monthly_tables(whole)
    title, table = _returns_table(tables, whole)
    factors = factor_columns(table)
    # Factors are long-short or net of the rate already, and the rate itself is no asset.
    is_factors = len(factors) == len(_portfolios(table))
    rates = [column for name, column in factors.items() if name.startswith("rf")]
    names = asset_columns(table, [name for name in _portfolios(table) if name not in rates])
    frame = _unpivot(table, "return", names)
    frame = frame.with_columns(_in_decimals(table, frame).alias("return")).drop("signed")

    for name, pattern in _FACTS.items():
        if facts := next((item for heading, item in tables if re.search(pattern, heading)), None):
            values = _unpivot(facts, name, [each for each in names if each in facts.columns]).drop(
                "signed"
            )
            frame = frame.join(values, on=KEYS, how="left")
    if set(_FACTS) <= set(frame.columns):
        # French measures these when the month starts. Taken as of its end, they cannot be early.
        frame = frame.with_columns(size=pl.col("firms") * pl.col("firm_size"))
    made = [name for name in _FACTS if name in frame]
    frame, features = made_features(config, frame, made, default=())
    message = f"{whole.label}: the returns are those under {title!r}."
    findings = [Finding("note", "returns", message)] if len(tables) > 1 else []
    returns = frame.select(*KEYS, "return")
    return Observations(returns, frame, features, is_factors, [*findings, *table.findings])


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


def _portfolios(table: Table) -> list[str]:
    return [name for name in table.columns if name not in (month_column(table), UNNAMED)]


def _unpivot(table: Table, value: str, columns: list[str]) -> pl.DataFrame:
    """A row for each portfolio and month that has a value, and whether that had a % sign."""
    if not columns:
        raise InputError(f"{table.label}: has no column of portfolio returns beside the month.")
    month = month_column(table)
    kinds: dict[str, Kind] = {month: "month", **dict.fromkeys(columns, "rate")}
    wide = table.read(kinds)
    if wide.height > 3 * wide[month].n_unique():
        raise InputError(f"{table.label}: has many rows for each month. Use the monthly file.")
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
    frame = drop_repeats(pl.concat(map(pl.DataFrame, parts)), KEYS, table.label)
    return frame.drop(ROW).drop_nulls(value)


def _in_decimals(table: Table, frame: pl.DataFrame) -> pl.Series:
    values, signed = frame["return"], frame["signed"]
    unit = units.evident_unit(values.filter(~signed)) or table.reading.return_unit
    if unit is None:
        raise InputError(
            f"{table.label}: the returns, typically {units.typical_size(values):.3g} in size, may "
            f"be percent or decimals. {units.unit_advice(table.reading_key, 'return_unit')}"
        )
    return units.in_decimals(values, signed, unit)
