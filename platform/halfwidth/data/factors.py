"""Factor returns and the risk-free rate, from Kenneth French's files or a plain table."""

import re
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from halfwidth.config.reading import ReadingConfig, Unit
from halfwidth.data.files import units
from halfwidth.data.files.content import is_notes, table_files
from halfwidth.data.files.duplicates import drop_repeats
from halfwidth.data.files.stacked import monthly_tables
from halfwidth.data.files.table import MONTH_NAMES, ROW, UNNAMED, Kind, Table, open_table, signs_of
from halfwidth.errors import InputError
from halfwidth.months import month_label

FACTORS = ("mkt", "smb", "hml", "rf", "mkt5", "smb5", "hml5", "rmw", "cma", "mom", "st_rev")
_SPELLINGS = {name.replace("_", ""): name for name in FACTORS} | {
    "mktrf": "mkt",
    "rmrf": "mkt",
    "umd": "mom",
    "wml": "mom",
    "riskfree": "rf",
}
EXPECTED_NAMES = (*FACTORS, *_SPELLINGS, "mkt-rf", "mkt_rf", *MONTH_NAMES)
_HIGHEST_MONTHLY_RATE = 0.02  # a typical risk-free rate above this is annual, or in percent


def read_factors(paths: Path | Sequence[Path], reading: ReadingConfig) -> pl.DataFrame:
    """``month`` and those of ``FACTORS`` that the files have: decimals, null where not covered.

    The five-factor file's market, size and value are ``mkt5``, ``smb5`` and ``hml5``, because its
    SMB is built differently. Its market and rate fill in where the three-factor file has none.
    """
    found: list[tuple[str, pl.DataFrame]] = []
    for path in [paths] if isinstance(paths, Path) else paths:
        found += _read_folder(path, reading) if path.is_dir() else [_read_file(path, reading)]
    if not found:
        raise InputError("data.factors: the list is empty. Name a file, or leave the key out.")
    frame = pl.concat([part.select("month") for _, part in found]).unique().sort("month")
    for name in (*FACTORS, "rf5"):
        if parts := [(label, part) for label, part in found if name in part.columns]:
            frame = frame.join(_agreed(parts, name), on="month", how="left", maintain_order="left")
    for name in ("mkt", "rf"):
        if sources := [column for column in (name, f"{name}5") if column in frame.columns]:
            frame = frame.with_columns(pl.coalesce(sources).alias(name))
    return frame.select("month", *(name for name in FACTORS if name in frame.columns))


def factor_columns(table: Table) -> dict[str, str]:
    """Each factor's column. Files are told apart by these, since their titles can be wrong."""
    columns: dict[str, str] = {}
    # Longer names last, so that Mkt-RF is taken over a raw Mkt.
    for column in sorted(table.columns, key=len):
        if factor := _SPELLINGS.get(re.sub(r"[^a-z0-9]", "", column)):
            columns[factor] = column
    if {"rmw", "cma"} & set(columns) and "smb5" not in columns:
        renamed = {name: f"{name}5" for name in ("mkt", "smb", "hml", "rf")}
        return {renamed.get(factor, factor): column for factor, column in columns.items()}
    return columns


def month_column(table: Table) -> str:
    return table.require("month", (*MONTH_NAMES, UNNAMED))


def _read_file(path: Path, reading: ReadingConfig) -> tuple[str, pl.DataFrame]:
    table = open_table(path, reading, expect=EXPECTED_NAMES)
    if not factor_columns(table):
        table.require("factor", ("Mkt-RF", "SMB", "HML", "RMW", "CMA", "Mom", "ST_Rev", "RF"))
    frame = _read_table(table)
    if frame is None:
        raise InputError(f"{path}: has many rows for each month. Use the monthly factor file.")
    return table.label, frame


def _read_folder(folder: Path, reading: ReadingConfig) -> list[tuple[str, pl.DataFrame]]:
    """Passes over portfolio files, daily files and notes."""
    found = []
    for path in table_files(folder):
        if is_notes(path):
            continue
        table = open_table(path, reading, expect=EXPECTED_NAMES)
        if factor_columns(table) and (frame := _read_table(table)) is not None:
            found.append((table.label, frame))
    if not found:
        raise InputError(
            f"{folder}: no monthly file here has a factor's column (Mkt-RF, SMB, HML, RMW, CMA, "
            "Mom, ST_Rev or RF). `halfwidth fetch` downloads them."
        )
    return found


def _read_table(whole: Table) -> pl.DataFrame | None:
    """None for a table that is not monthly."""
    tables = [table for _, table in monthly_tables(whole) if factor_columns(table)] or [whole]
    parts = []
    for table in tables:
        month, columns = month_column(table), factor_columns(table)
        kinds: dict[str, Kind] = {month: "month", **dict.fromkeys(columns.values(), "rate")}
        frame = table.read(kinds)
        if frame.height > 3 * frame[month].n_unique():
            return None
        values = {name: units.without(frame[columns[name]], units.FRENCH_CODES) for name in columns}
        signed = {name: frame[signs_of(columns[name])] for name in columns}
        unit = _unit(table, {name: values[name].filter(~signed[name]) for name in columns})
        values = {name: units.in_decimals(values[name], signed[name], unit) for name in columns}
        _check_scale(table, values)
        parts.append(pl.DataFrame({"month": frame[month], **values, ROW: frame[ROW]}))
    return drop_repeats(pl.concat(parts, how="diagonal"), ["month"], whole.label).drop(ROW)


def _unit(table: Table, values: dict[str, pl.Series]) -> Unit:
    risky = [series for name, series in values.items() if not name.startswith("rf")]
    if risky and (numbers := pl.concat(risky)).count():
        evident = units.evident_unit(numbers)
    else:
        # A rate of 0.01 may be 1% a month or, as in the 2010s, 0.01%.
        numbers = pl.concat(list(values.values()))
        size = units.typical_size(numbers)
        evident = "decimal" if size < 0.01 else None
    if unit := evident or table.reading.factor_unit:
        return unit
    raise InputError(
        f"{table.label}: the values, typically {units.typical_size(numbers):.3g} in size, may be "
        f"percent or decimals. {units.unit_advice(table.reading_key, 'factor_unit')}"
    )


def _check_scale(table: Table, values: dict[str, pl.Series]) -> None:
    """One column in another unit than the rest would pass the test on the whole table."""
    for name, series in values.items():
        size, is_rate = units.typical_size(series), name.startswith("rf")
        if is_rate:
            # Rates that high exist, so a configured unit is believed.
            fits = size <= (0.1 if table.reading.factor_unit else _HIGHEST_MONTHLY_RATE)
        else:
            fits = size == 0 or series.count() < 24 or 0.0007 <= size <= 0.25
        if not fits:
            raise InputError(
                f"{table.label}: {name.removesuffix('5')} comes to {size:.3%} in a typical month. "
                "Give every column by the month, not the year, and all in the one unit that "
                f"{table.reading_key}.factor_unit names: percent or decimal."
            )


def _agreed(parts: list[tuple[str, pl.DataFrame]], name: str) -> pl.DataFrame:
    """One factor from all the files that have it, which must agree where they overlap."""
    stacked = pl.concat(part.select("month", name, file=pl.lit(label)) for label, part in parts)
    stacked = stacked.drop_nulls(name)
    spread = pl.col(name).max().over("month") - pl.col(name).min().over("month")
    conflicts = stacked.filter(spread > 1e-9).sort("month", name)
    if conflicts.height:
        month = conflicts["month"][0]
        (_, low, one), *_, (_, high, other) = conflicts.filter(month=month).rows()
        raise InputError(
            f"{one} and {other} both give {name.removesuffix('5')}, and differ: {low:g} and "
            f"{high:g} in {month_label(month)}. List only the files to use under data.factors."
        )
    return stacked.unique("month", keep="first").drop("file")
