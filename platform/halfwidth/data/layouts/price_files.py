"""Prices in any of their shapes, as one long table of asset, date, price and volume."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from halfwidth.config.data import ColumnsConfig, DataConfig
from halfwidth.data.files.content import bare_name, is_notes, table_files
from halfwidth.data.files.duplicates import drop_repeats
from halfwidth.data.files.table import MONTH_NAMES, ROW, UNNAMED, Kind, Table, open_table
from halfwidth.data.layouts.common import asset_columns
from halfwidth.errors import InputError, did_you_mean
from halfwidth.findings import Finding

# Names as ``plain_name`` leaves them, the preferred one first. The Polish ones are Stooq's.
ADJUSTED = ("adjclose", "adjustedclose", "adjusted", "closeadj", "adjprice", "adjustedprice")
CLOSE = ("close", "closelast", "price", "pxlast", "zamkniecie")
_VOLUME = ("volume", "vol", "wolumen")
_ASSET = ("asset", "ticker", "symbol", "permno", "id", "code", "isin", "name")
_DATE = ("date", "datetime", "timestamp", "day", "data", "index", *MONTH_NAMES)
EXPECTED_NAMES = (*_DATE, *_ASSET, *CLOSE, *_VOLUME, "adj close", "<date>", "<close>")

_FIELD = r"adj(?:usted)?[ ._]?close|adjusted|open|high|low|close|volume"
_PAIRS = (
    r"""\(['"](.*)['"], ['"](.*)['"]\)""",  # two levels of names, from yfinance or pandas
    rf"(?i)(.+?)[._ ]({_FIELD})",
    rf"(?i)({_FIELD})[._ ](.+)",
)
_STOOQ_ENDING = re.compile(r"(?:[._]us)(?:_[dm])?$")
_KEYS = ["asset", "date"]


@dataclass(frozen=True)
class Quotes:
    """One asset's columns, or those of all assets in a long table."""

    asset: str | None  # None: named by the table's asset column
    price: str
    traded_at: str | None = None  # the price before dividends are taken off
    volume: str | None = None
    size: str | None = None
    is_adjusted: bool = False


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def has_prices(table: Table) -> bool:
    """Whether a column is named as a closing price, alone or together with a ticker."""
    fields = [table.columns, *_pairs(table, table.columns).values()]
    return any(_first(names, (*ADJUSTED, *CLOSE)) for names in fields)


def read_quotes(
    config: DataConfig, source: Any, section: str
) -> tuple[pl.DataFrame, list[Finding]]:
    """``asset``, ``date`` and ``price``; ``dollars`` (traded) and ``size`` where there are any."""
    parts, findings, plain_closes = [], [], []
    for table, name in _tables(config, source, section):
        asset, quotes = _find_quotes(table, config, name, section)
        parts.append(_read(table, _date_column(table, config, section), asset, quotes))
        findings += table.findings
        plain_closes += [each for each in quotes if not each.is_adjusted]
    frame = pl.concat(parts, how="diagonal")
    if len(parts) > 1:
        frame = drop_repeats(frame, _KEYS, str(source))
    if plain_closes:
        message = (
            "Prices not named as adjusted are taken to be adjusted for splits and dividends, as "
            "yfinance's and Stooq's are. If they are not, the returns are wrong."
        )
        findings.append(Finding("note", "returns", message))
    return frame, findings


def _tables(config: DataConfig, source: Any, section: str) -> Iterator[tuple[Table, str]]:
    """Each table, with the id that it has if it holds one asset and does not name it."""
    sources = [source]
    if isinstance(source, Path) and source.is_dir() and not any(source.glob("*=*")):
        sources = [path for path in table_files(source) if not is_notes(path)]
        if not sources:
            raise InputError(f"{source}: the folder holds no price files, such as IBM.csv.")
    expect = [config.columns.asset, config.columns.month, *EXPECTED_NAMES]
    for each in sources:
        table = open_table(each, config.reading, expect=expect, reading_key=f"{section}.reading")
        yield table, _ticker(bare_name(each)) if isinstance(each, Path) else "asset"


def _ticker(name: str) -> str:
    """``IBM`` for Stooq's ``ibm_us_d`` and ``ibm.us``; any other name as it is."""
    return _STOOQ_ENDING.sub("", name).upper() if _STOOQ_ENDING.search(name) else name


def _first(columns: Iterable[str], names: Sequence[str]) -> str | None:
    by_plain_name = {plain_name(column): column for column in columns}
    return next(
        (by_plain_name[name] for name in map(plain_name, names) if name in by_plain_name), None
    )


def _configured(table: Table, name: str, key: str) -> str:
    if (column := table.first_of([name])) is None:
        hint = did_you_mean(name.casefold(), table.columns)
        raise InputError(f"{key}: {table.label} has no column {name!r}.{hint}")
    return column


def _date_column(table: Table, config: DataConfig, section: str) -> str:
    if config.columns.month != ColumnsConfig().month:
        return _configured(table, config.columns.month, f"{section}.columns.month")
    # A first column of dates wins over a ticker such as DAY or DATA further on.
    found = _first(table.columns[:1], _DATE[:5]) or _first(table.columns, _DATE[:3])
    if found is None and UNNAMED in table.columns and not _first(table.columns, MONTH_NAMES):
        return UNNAMED
    return found or _first(table.columns, _DATE) or table.require("date", ["date"])


def _find_quotes(
    table: Table, config: DataConfig, name: str, section: str
) -> tuple[str | None, list[Quotes]]:
    """The asset column, if the table is long, and where its prices are."""
    date, chosen = _date_column(table, config, section), config.reading.price_column
    columns = [column for column in table.columns if column not in (date, UNNAMED)]
    asset = _first(columns, _ASSET)
    if config.columns.asset != ColumnsConfig().asset:
        asset = _configured(table, config.columns.asset, f"{section}.columns.asset")
    size = config.columns.size and _configured(
        table, config.columns.size, f"{section}.columns.size"
    )
    fields = {column: column for column in columns}
    if quotes := _quotes_among(fields, None if asset else name, chosen, size):
        return asset, [quotes]
    paired = [_quotes_among(own, ticker, chosen) for ticker, own in _pairs(table, columns).items()]
    if any(paired):
        return None, [quotes for quotes in paired if quotes]
    if chosen is not None:
        _configured(table, chosen, f"{table.reading_key}.price_column")
    has_fields = {"open", "high", "low"} <= set(map(plain_name, columns))
    is_long = has_fields or _first(columns, (*_ASSET[:4], "volume"))
    if is_long or not (tickers := asset_columns(table, columns)):
        raise InputError(
            f"{table.label}: no column of closing prices, such as 'Adj Close', among "
            f"{', '.join(table.columns[:20])}. Name it in {table.reading_key}.price_column."
        )
    return None, [Quotes(table.spelling(column), column) for column in tickers]


def _quotes_among(
    fields: dict[str, str], asset: str | None, chosen: str | None, size: str | None = None
) -> Quotes | None:
    """``fields`` gives each field's column."""
    price = _first(fields, [chosen] if chosen else (*ADJUSTED, *CLOSE))
    if price is None:
        return None
    close, volume = _first(fields, CLOSE), _first(fields, _VOLUME)
    is_adjusted = chosen is not None or plain_name(price) in ADJUSTED
    return Quotes(
        asset, fields[price], close and fields[close], volume and fields[volume], size, is_adjusted
    )


def _pairs(table: Table, columns: list[str]) -> dict[str, dict[str, str]]:
    """For names of a ticker and a field, in either order: each ticker's columns by field."""
    matches = {
        column: next(filter(None, (re.fullmatch(p, table.spelling(column)) for p in _PAIRS)), None)
        for column in columns
    }
    pairs = {column: match.groups() for column, match in matches.items() if match}
    # By the level that holds a closing price, since LOW and OPEN are tickers too.
    field_first = any(plain_name(first) in (*ADJUSTED, *CLOSE) for first, _ in pairs.values())
    tickers: dict[str, dict[str, str]] = defaultdict(dict)
    for column, pair in pairs.items():
        field, ticker = pair if field_first else pair[::-1]
        tickers[ticker][field] = column
    return tickers


def _read(table: Table, date: str, asset: str | None, quotes: list[Quotes]) -> pl.DataFrame:
    kinds: dict[str, Kind] = {date: "date", asset: "id"} if asset else {date: "date"}
    for each in quotes:
        used = filter(None, (each.price, each.traded_at, each.volume, each.size))
        kinds |= dict.fromkeys(used, "number")
    wide = table.read(kinds, allow_empty=True)
    table.cells(wide[date], wide[ROW], date).refuse(
        wide[date].is_null(), "is empty. Fill it in, or remove the row."
    )
    parts = []
    for each in quotes:
        ids = (
            wide[asset] if asset else pl.repeat(each.asset, len(wide), dtype=pl.String, eager=True)
        )
        columns = {"asset": ids, "date": wide[date], "price": wide[each.price], ROW: wide[ROW]}
        if each.volume:
            columns["dollars"] = wide[each.traded_at or each.price] * wide[each.volume]
            columns["is_as_traded"] = pl.repeat(
                each.traded_at not in (None, each.price), len(wide), eager=True
            )
        if each.size:
            columns["size"] = wide[each.size]
        parts.append(pl.DataFrame(columns).drop_nulls("price"))
    return drop_repeats(pl.concat(parts, how="diagonal"), _KEYS, table.label).drop(ROW)
