"""Which columns of a table hold the dates, the ids and the prices."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from halfwidth.config.data import ColumnsConfig, DataConfig
from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.core.names import normalise
from halfwidth.data.files.table import MONTH_NAMES, UNNAMED, Table
from halfwidth.data.layouts.common import asset_columns, is_chosen

# Names as ``plain_name`` leaves them, the preferred one first. The Polish ones are Stooq's.
ADJUSTED = (
    "adjclose", "adjustedclose", "adjusted", "closeadj", "adjprice", "adjustedprice",
    "closeadjusted", "adjcloseprice", "adjustedcloseprice", "adjustedclosingprice",
    "adjustmentclose", "totalreturnindex", "totreturnindexgrossdvds", "totreturnindexnetdvds",
)  # fmt: skip
CLOSE = (
    "close", "closelast", "price", "pxlast", "zamkniecie", "closeprice", "closingprice",
    "lastprice", "schlusskurs", "clôture", "cierre", "收盘", "收盘价", "終値", "종가",
)  # fmt: skip
_TICKER_LIKE = ("last", "nav", "prc")  # a price only in a table that is plainly not wide
_VOLUME = ("volume", "vol", "wolumen")
_RANGE = ("open", "high", "low")
_DIVIDEND = (
    "dividends", "dividend", "dividendamount", "divcash", "exdividend", "cashdividend", "divamt",
)  # fmt: skip
_SPLIT = (  # running factors first, since they may hold the dividends too
    "adjfactor", "adjustmentfactor", "adjustfactor", "cfacpr", "ajexm", "ajexdi", "stocksplits",
    "stocksplit", "splits", "split", "splitcoefficient", "splitfactor", "splitratio", "factor",
)  # fmt: skip
_ASSET = ("asset", "ticker", "symbol", "permno", "id", "code", "isin", "name")
_DATE = (
    "date", "datetime", "timestamp", "day", "data", "index", *MONTH_NAMES, "trade_date",
    "datadate", "time", "datum", "fecha", "日期",
)  # fmt: skip
EXPECTED_NAMES = (*_DATE, *_ASSET, *CLOSE, *_VOLUME, "adj close", "<date>", "<close>")

_FIELD = r"adj(?:usted)?[ ._]?close|adjusted|open|high|low|close|volume"
_PAIRS = (
    r"""\(['"](.*)['"], ['"](.*)['"]\)""",  # two levels of names, from yfinance or pandas
    rf"(?i)(.+?)[._ ]({_FIELD})",
    rf"(?i)({_FIELD})[._ ](.+)",
)
# Alpha Vantage numbers its columns, others add the currency, and Yahoo's page a footnote.
_AROUND_A_NAME = re.compile(r"^[0-9]+[a-z]?\. +| +\([a-z]{3}\)$| +(?:adjusted )?close price adj.*")


@dataclass(frozen=True)
class Quotes:
    """One asset's columns, or those of all assets in a long table."""

    asset: str | None  # None: named by the table's asset column
    price: str
    fields: Mapping[str, str]  # the columns, by the names that data.keep knows them by
    traded_at: str | None = None  # the price before dividends are taken off
    volume: str | None = None
    size: str | None = None
    dividend: str | None = None
    split: str | None = None
    is_adjusted: bool = False  # by its name
    is_named: bool = True  # false in a wide table, where the name is the asset's

    @property
    def columns(self) -> list[str]:
        each = (self.price, self.traded_at, self.volume, self.size, self.dividend, self.split)
        return list(filter(None, each))


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]", "", _AROUND_A_NAME.sub("", name.casefold()))


def has_prices(table: Table) -> bool:
    """Whether a column is named as a closing price, alone or together with a ticker."""
    fields = [table.columns, *_pairs(table, table.columns).values()]
    return any(_first(names, _price_names(names)) for names in fields)


def date_column(table: Table, config: DataConfig, section: str) -> str:
    if is_chosen(config.columns, "month", table):
        return _configured(table, config.columns.month, f"{section}.columns.month")
    # A first column of dates wins over a ticker such as DAY or DATA further on.
    found = _first(table.columns[:1], _DATE[:5]) or _first(table.columns, _DATE[:3])
    if found is None and UNNAMED in table.columns and not _first(table.columns, MONTH_NAMES):
        return UNNAMED
    return found or _first(table.columns, _DATE) or table.require("date", ["date"])


def find_quotes(
    table: Table, config: DataConfig, name: str, section: str
) -> tuple[str | None, list[Quotes]]:
    """The asset column, if the table is long, and where its prices are."""
    date, chosen = date_column(table, config, section), config.reading.price_column
    columns = [name for name in table.columns if name not in (date, UNNAMED, *table.calendar)]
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
    if _is_long(columns) or not (tickers := asset_columns(table, columns)):
        raise InputError(
            f"{table.label}: no column of closing prices, such as 'Adj Close', among "
            f"{', '.join(table.columns[:20])}. Name it in {table.reading_key}.price_column."
        )
    return None, [
        Quotes(table.spelling(column), column, {"price": column}, is_named=False)
        for column in tickers
    ]


def unused_fields(table: Table, used: Iterable[str]) -> tuple[set[str], list[str]]:
    """The other fields; and the tickers in a header of two levels that have no price."""
    taken = {*used, UNNAMED}
    is_paired = not _first(table.columns, _price_names(table.columns))
    tickers = _pairs(table, table.columns) if is_paired else {}
    fields = {column: field for own in tickers.values() for field, column in own.items()}
    unpriced = [ticker for ticker, own in tickers.items() if taken.isdisjoint(own.values())]
    others = {fields.get(name, name).casefold() for name in table.columns if name not in taken}
    return others, unpriced


def may_adjust(name: str, used: Quotes, is_chosen: bool) -> bool:
    """Whether an unused column looks like adjusted prices, or like actions that none used gives."""
    like = [r"^trf[dm]$"]
    like += [] if used.split else [r"split|^pre_?close$"]
    like += [] if used.dividend or used.split else [r"dividend(?!.*(?:yield|date))"]
    return (_looks_adjusted(name) and not is_chosen) or bool(re.search("|".join(like), name))


def _looks_adjusted(name: str) -> bool:
    is_other = re.search("open|high|low|vol|flag|factor|(?:un|non|not).?adj|不复权", name)
    return bool(re.search(r"adj|tot(?:al)?.?ret|复权", name)) and not is_other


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


def _is_long(columns: Iterable[str]) -> bool:
    """Whether the columns are fields, and not tickers."""
    names = set(map(plain_name, columns))
    return set(_RANGE) <= names or bool(names & {*_ASSET[:4], "volume"})


def _price_names(columns: Iterable[str]) -> tuple[str, ...]:
    return (*ADJUSTED, *CLOSE, *(_TICKER_LIKE if _is_long(columns) else ()))


def _quotes_among(
    fields: dict[str, str], asset: str | None, chosen: str | None, size: str | None = None
) -> Quotes | None:
    """``fields`` gives each field's column."""
    exact = [field for field in fields if chosen and field.casefold() == chosen.strip().casefold()]
    price = exact[0] if exact else _first(fields, [chosen] if chosen else _price_names(fields))
    if price is None:
        return None
    found = (_first(fields, names) for names in (CLOSE, _VOLUME, _DIVIDEND, _SPLIT))
    close, volume, dividend, split = (field and fields[field] for field in found)
    is_adjusted = plain_name(price) in ADJUSTED or _looks_adjusted(price.casefold())
    named = {normalise(field): column for field, column in fields.items()}
    return Quotes(asset, fields[price], named, close, volume, size, dividend, split, is_adjusted)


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
