"""Factor returns and the risk-free rate, from Kenneth French's files or a plain table."""

import re
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from halfwidth.config.reading import ReadingConfig
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding, Level, some
from halfwidth.core.months import month_label
from halfwidth.data.factor_units import FactorTable, in_decimals
from halfwidth.data.files.content import cause_of, files_left_out, table_files
from halfwidth.data.files.duplicates import drop_repeats
from halfwidth.data.files.frequency import is_monthly, not_monthly
from halfwidth.data.files.stacked import monthly_tables
from halfwidth.data.files.table import MONTH_NAMES, ROW, UNNAMED, Kind, Table, open_table

FACTORS = ("mkt", "smb", "hml", "rf", "mkt5", "smb5", "hml5", "rmw", "cma", "mom", "st_rev")
# Without spaces and punctuation. Of two columns for one factor, the one listed later is read.
_SPELLINGS = (
    dict.fromkeys(("rmkt", "marketexcess", "excessmarket", "excessmarketreturn", "exmkt"), "mkt")
    | dict.fromkeys(("momentum", "pr1yr", "momfactor"), "mom")
    | dict.fromkeys(("shorttermreversal", "streversal"), "st_rev")
    | dict.fromkeys(("riskfreerate", "riskfreereturn", "rfrate", "rfr", "rfree", "tbill"), "rf")
    | {name.replace("_", ""): name for name in FACTORS}
    | dict.fromkeys(("mktexcess", "marketrf", "mktminusrf", "rmrf", "mktrf"), "mkt")
    | {"umd": "mom", "wml": "mom", "riskfree": "rf"}
)
EXPECTED_NAMES = (*FACTORS, *_SPELLINGS, "mkt-rf", "mkt_rf", *MONTH_NAMES)
_USUAL = "Mkt-RF, SMB, HML, RMW, CMA, Mom, ST_Rev or RF"
_LIKE_A_FACTOR = {
    "mkt": r"mkt|market|^rm$",
    "rf": r"^rf|risk.?free|bill|^d?tb\d|^d?gs\d",
    "smb": r"smb|small.*big",
    "hml": r"hml|high.*low",
    "rmw": r"rmw",
    "cma": r"cma",
    "mom": r"mom|umd|wml",
    "st_rev": r"^st.?r|short.*rev",
}


def read_factors(
    paths: Path | Sequence[Path], reading: ReadingConfig, findings: list[Finding] | None = None
) -> pl.DataFrame:
    """``month`` and those of ``FACTORS`` that the files have: decimals, null where not covered.

    The five-factor file's market, size and value are ``mkt5``, ``smb5`` and ``hml5``, because its
    SMB is built differently. Its market and rate fill in where the three-factor file has none.
    """
    findings = [] if findings is None else findings
    files: list[list[FactorTable]] = []
    for path in [paths] if isinstance(paths, Path) else paths:
        files += _read_folder(path, reading, findings) if path.is_dir() else [_read(path, reading)]
    if not files:
        raise InputError("data.factors: the list is empty. Name a file, or leave the key out.")
    needs_key = any(part.evident_unit is None for parts in files for part in parts)
    found = [(parts[0].table.label, _joined(parts, needs_key)) for parts in files]
    given = {name.removesuffix("5") for _, part in found for name in part.columns}
    for first, *_ in files:
        findings += [*_unrecognised(first, given), *first.table.findings]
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
    by_spelling = {re.sub(r"[^a-z0-9]", "", column): column for column in table.columns}
    columns = {name: by_spelling[text] for text, name in _SPELLINGS.items() if text in by_spelling}
    if {"rmw", "cma"} & set(columns) and "smb5" not in columns:
        renamed = {name: f"{name}5" for name in ("mkt", "smb", "hml", "rf")}
        return {renamed.get(factor, factor): column for factor, column in columns.items()}
    return columns


def month_column(table: Table) -> str:
    return table.require("month", (*MONTH_NAMES, UNNAMED))


def _read(path: Path, reading: ReadingConfig) -> list[FactorTable]:
    table = open_table(path, reading, expect=EXPECTED_NAMES)
    if not factor_columns(table):
        raise InputError(
            f"{table.label}: no factor column; name one {_USUAL}. Its columns are "
            f"{some(table.columns)}."
        )
    parts = _monthly_parts(table)
    if not _are_monthly(parts):
        raise InputError(f"{path}: {not_monthly(parts[0].table.days)} Use the monthly factor file.")
    return parts


def _read_folder(
    folder: Path, reading: ReadingConfig, findings: list[Finding]
) -> list[list[FactorTable]]:
    """Passes over portfolio files, daily files and notes, and names them."""
    found, others, unreadable = {}, {}, {}
    for path in table_files(folder):
        try:
            table = open_table(path, reading, expect=EXPECTED_NAMES)
        except InputError as error:
            unreadable[path] = cause_of(error, path)
            continue
        if not factor_columns(table):
            others[path] = "no factor's column"
        elif _are_monthly(parts := _monthly_parts(table)):
            found[path] = parts
        else:
            others[path] = "not monthly"
    if not found:
        raise InputError(
            f"{folder}: no monthly file here has a factor's column ({_USUAL}). `halfwidth fetch` "
            "downloads them."
        )
    level: Level = "warning" if unreadable else "note"
    findings += files_left_out(folder, found, unreadable | others, level)
    return list(found.values())


def _monthly_parts(whole: Table) -> list[FactorTable]:
    parts = []
    for table in [table for _, table in monthly_tables(whole) if factor_columns(table)] or [whole]:
        month, columns = month_column(table), factor_columns(table)
        kinds: dict[str, Kind] = {month: "month", **dict.fromkeys(columns.values(), "rate")}
        frame = table.read(kinds)
        parts.append(FactorTable(table, frame, frame[month], columns))
    return parts


def _are_monthly(parts: list[FactorTable]) -> bool:
    return all(is_monthly(part.month) for part in parts)


def _joined(parts: list[FactorTable], needs_key: bool) -> pl.DataFrame:
    frames = [
        pl.DataFrame({"month": part.month, **in_decimals(part, needs_key), ROW: part.frame[ROW]})
        for part in parts
    ]
    frame = pl.concat(frames, how="diagonal")
    return drop_repeats(frame, ["month"], parts[0].table.source).drop(ROW)


def _unrecognised(part: FactorTable, given: set[str]) -> list[Finding]:
    """The columns that look like a factor which no file gives."""
    used = [month_column(part.table), *part.table.calendar, *part.columns.values()]
    pattern = "|".join(like for name, like in _LIKE_A_FACTOR.items() if name not in given)
    names = [n for n in part.table.columns if pattern and n not in used and re.search(pattern, n)]
    part.table.report_unused([*used, *names])
    message = (
        f"{part.table.label}: not recognised, and so not used: "
        f"{some([part.table.spelling(name) for name in names])}. To use a column, name it "
        f"{_USUAL}. The market's is its excess return."
    )
    return [Finding("warning", "factors", message)] if names else []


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
