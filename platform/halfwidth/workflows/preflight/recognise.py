"""A file's layout and columns, told from its header, and the files that go with it."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from halfwidth.config.data import ColumnsConfig, Layout
from halfwidth.config.reading import ReadingConfig
from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.core.findings import some
from halfwidth.data.fetch import FACTOR_FOLDER, RECESSIONS_FILE, download_folder
from halfwidth.data.files import units
from halfwidth.data.files.content import PACKED_SUFFIXES, TABLE_SUFFIXES, table_files
from halfwidth.data.files.frequency import offer_id_columns
from halfwidth.data.files.stacked import monthly_tables
from halfwidth.data.files.table import MONTH_NAMES, UNNAMED, Table, open_table
from halfwidth.data.layouts.common import feature_list
from halfwidth.data.layouts.price_columns import EXPECTED_NAMES, has_prices

_EXCESS_NAMES = ("ret_exc", "ret_excess", "excess_return", "excess_ret", "exret", "xret")
_USUAL_NAMES = {
    "asset": (
        "asset", "permno", "ticker", "symbol", "id", "asset_id", "stock_id", "stock", "gvkey",
        "isin", "cusip", "sedol", "secid", "code", "firm", "portfolio", "name",
    ),
    "month": (*MONTH_NAMES, "mthcaldt", "datadate", "time"),
    "return": ("return", *_EXCESS_NAMES, "ret", "returns", "monthly_return", "total_return"),
    "size": ("size", "me", "mktcap", "market_cap", "marketcap", "market_equity", "dollar_volume"),
}  # fmt: skip
_EXPECTED = (*EXPECTED_NAMES, *(name for names in _USUAL_NAMES.values() for name in names))
_CRSP_NAMES = ("mthret", "dlret", "dlstcd", "shrcd", "exchcd")
_LEAST_LISTED_NAMES = 5  # of a provider's characteristics; users' own panels borrow a few
_MOST_NEIGHBOURS = 50


def open_sample(path: Path, reading: ReadingConfig) -> Table:
    """The file, or one of a folder's tables that has the most usual header."""
    if not path.is_dir() or any(path.glob("*=*")):
        return open_table(path, reading, expect=_EXPECTED)
    tables = []
    for file in table_files(path)[:_MOST_NEIGHBOURS]:
        with suppress(InputError):  # reading the folder will name it
            tables.append(open_table(file, reading, expect=_EXPECTED))
    counts = Counter(frozenset(table.columns) for table in tables)

    def usualness(table: Table) -> tuple[bool, int]:
        is_dated = table.first_of([*_USUAL_NAMES["month"], UNNAMED]) is not None
        return is_dated, counts[frozenset(table.columns)]

    return max(tables, key=usualness) if tables else open_table(path, reading, expect=_EXPECTED)


def recognise_layout(table: Table, columns: ColumnsConfig) -> Layout:
    names = set(table.columns)
    has_return = table.first_of([columns.return_, *_USUAL_NAMES["return"]]) is not None
    if "ret_exc_lead1m" in names:
        return "jkp"
    if "permno" in names:
        if {"date", "mvel1"} <= names and len(names & set(feature_list("gkx"))) > 1:
            return _gkx_or_doubt(table)
        if table.first_of(_CRSP_NAMES) or {"date", "ret", "prc", "shrout"} <= names:
            return "crsp"
        if "yyyymm" in names and not has_return and not has_prices(table):
            return "osap"
    if has_return:
        return "panel"
    if has_prices(table):
        return "prices"
    if table.first_of([columns.asset, *_USUAL_NAMES["asset"][:6]]) or _repeats_dates(table):
        return "panel"
    return "french" if _holds_returns(table) else "prices"


def _gkx_or_doubt(table: Table) -> Layout:
    """Under a few of these names, a panel and a gkx file differ only in their timing."""
    shared = set(table.columns) & set(feature_list("gkx"))
    if len(shared) < _LEAST_LISTED_NAMES and "ret" in table.columns and "sic2" not in table.columns:
        others = set(table.columns) - shared - {"permno", "date", "ret", "prc", "shrout", "mve0"}
        if others - {UNNAMED}:
            raise InputError(
                f"{table.label}: some columns are Gu, Kelly and Xiu's and some are not. Give "
                "--layout gkx if a row's characteristics were known before the month of its RET, "
                "or --layout panel if at that month's end."
            )
    return "gkx"


def _repeats_dates(table: Table) -> bool:
    """As a long table does, and a wide one does not."""
    month = table.first_of(["date", *_USUAL_NAMES["month"]])
    if month is None or month in table.calendar:
        return False
    try:
        dates = table.read({month: "text"})[month]
    except InputError:
        return False  # several tables in one file, which the layout's own reader tells apart
    return len(dates) >= 2 * dates.n_unique() and not (dates == table.spelling(month)).any()


def _holds_returns(table: Table) -> bool:
    """In a wide table: returns are often negative, and prices never."""
    first = monthly_tables(table)[0][1] if UNNAMED in table.columns else table
    dated = (*MONTH_NAMES, *table.calendar)
    names = [name for name in first.numeric_columns() if name not in dated][:20]
    if not names:
        raise InputError(
            f"{table.label}: no layout fits its columns, {some(table.columns)}. Give --layout, and "
            "name the columns as in --set data.columns.asset=NAME."
        )
    values = first.read(dict.fromkeys(names, "number")).select(names).unpivot()["value"]
    values = units.without(values, units.FRENCH_CODES).drop_nulls()
    return bool((values < 0).sum() > 0.2 * len(values))


def panel_keys(table: Table, columns: ColumnsConfig, needs_return: bool) -> dict[str, Any]:
    """``columns`` and, where a name tells it, ``returns``, for a file in the panel layout."""
    found, lacking = {}, []
    for role, given in columns.model_dump().items():
        is_chosen = given not in (None, role)  # then no usual name may stand in for it
        if name := table.first_of([given] if is_chosen else [role, *_USUAL_NAMES[role]]):
            found[role] = table.spelling(name)
        elif is_chosen:
            raise InputError(
                f"data.columns.{role}: {table.label} has no column {given!r}."
                f"{did_you_mean(given.casefold(), table.columns)}"
            )
        elif role != "size" and (role != "return" or needs_return):
            lacking.append(role)
    if lacking:
        taken = [name.casefold() for name in found.values()]
        remedies = " ".join(_ask_for(role, table, taken) for role in lacking)
        raise InputError(
            f"{table.label}: none of its columns ({some(table.columns)}) is named as the "
            f"{' or the '.join(lacking)}. {remedies}"
        )
    is_excess = found.get("return", "").casefold() in _EXCESS_NAMES
    return {"columns": found} | ({"returns": "excess"} if is_excess else {})


def _ask_for(role: str, table: Table, taken: list[str]) -> str:
    if role == "asset":
        return offer_id_columns(table, taken, "data.columns.asset")
    advice = f"Name the {role} with --set data.columns.{role}=NAME."
    if role == "return":
        advice += " If it is the next month's, add --set data.return_timing=next_month."
    return advice


def find_crsp_file(path: Path, reading: ReadingConfig) -> Path | None:
    """The one CRSP file beside a file of characteristics."""
    found = []
    for other in list(_tables_in(path.parent))[:_MOST_NEIGHBOURS]:
        try:
            table = open_table(other, reading, expect=_EXPECTED)
            is_stocks = other != path and "permno" in table.columns
            if is_stocks and recognise_layout(table, ColumnsConfig()) == "crsp":
                found.append(other)
        except InputError:
            continue  # a neighbour that the user did not name may be anything
    return found[0] if len(found) == 1 else None


def find_factors(path: Path) -> list[Path]:
    """French's monthly factor files beside the data, else those of ``halfwidth fetch``."""
    for folder in (path.parent, path.parent / FACTOR_FOLDER, download_folder() / FACTOR_FOLDER):
        names = {file: file.name.lower() for file in _tables_in(folder)}
        files = [
            file
            for file, name in names.items()
            if name.startswith("f-f_") and "daily" not in name and "weekly" not in name
            if "lt_rev" not in name
        ]
        if any("research_data" in names[file] for file in files):
            return files
    return []


def find_recessions(path: Path) -> Path | None:
    folders = (path.parent, path.parent.parent, download_folder())
    return next(filter(Path.is_file, (folder / RECESSIONS_FILE for folder in folders)), None)


def _tables_in(folder: Path) -> Iterator[Path]:
    for file in sorted(folder.glob("[!.]*")):
        if file.suffix.lower() in TABLE_SUFFIXES | PACKED_SUFFIXES and file.is_file():
            yield file
