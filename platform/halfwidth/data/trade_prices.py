"""The price of a share now, by which money becomes shares. Returns never come from these."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from halfwidth.config.data import DataConfig
from halfwidth.config.reading import ReadingConfig
from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.core.findings import Finding, some
from halfwidth.core.months import month_end, month_label
from halfwidth.core.names import normalise
from halfwidth.data.files.table import ROW, UNNAMED, Kind, Table, open_table, signs_of
from halfwidth.data.layouts.price_columns import ADJUSTED, CLOSE, plain_name
from halfwidth.data.layouts.price_files import read_quotes
from halfwidth.data.panel import Panel

TOPIC = "prices"
ASSET_NAMES = ("asset", "ticker", "symbol", "permno", "id")
DATE_NAMES = ("date", "month", "as_of", "as_of_date", "report_date")
PRICE_NAMES = ("price", "lastprice", "currentprice", "marketprice", "last", *CLOSE, "prc", "nav")
_APART = 0.1  # more than a price usually moves between two sources' dates
_STALE_DAYS = 7
_ADJUSTED = (
    "A price that is adjusted for later splits or dividends is not one at which you can trade, "
    "and gives the wrong number of shares."
)


class Prices(NamedTuple):
    source: str
    table: pl.DataFrame  # asset and price, which is above zero

    @classmethod
    def of(cls, source: str, table: pl.DataFrame, findings: list[Finding]) -> "Prices":
        """From one row for each asset, whose price may be unusable."""
        if unusable := table.filter(pl.col("price") <= 0)["asset"].sort().to_list():
            message = f"{source}: a price of zero or less counts as none, for {some(unusable)}."
            findings.append(Finding("warning", TOPIC, message))
        usable = pl.col("price").is_finite() & (pl.col("price") > 0)
        return cls(source, table.filter(usable).select("asset", "price"))


def column_named(table: Table, names: Sequence[str]) -> str | None:
    """The first of these, however it is spaced and whatever currency follows it."""
    columns = {plain_name(name): name for name in reversed(table.columns) if "%" not in name}
    return next((columns[name] for name in names if name in columns), None)


def read_amounts(table: Table, kinds: dict[str, Kind], amounts: Sequence[str]) -> pl.DataFrame:
    """With these further columns, of shares or of money in one currency."""
    currency = table.first_of(["currency", "ccy"]) if amounts else None
    further: dict[str, Kind] = {currency: "text"} if currency else {}
    further |= dict.fromkeys(amounts, "rate")
    frame = table.read(kinds | further, allow_empty=True)
    for name in amounts:
        cells = table.cells(frame[name], frame[ROW], name)
        cells.refuse(frame[signs_of(name)], "was written with a % sign. Give an amount.")
    if currency and len(found := frame[currency].drop_nulls().unique().sort()) > 1:
        raise InputError(
            f"{table.label}: the rows are in {len(found)} currencies ({some(found.to_list(), 3)}). "
            "Convert them all to the currency of the capital."
        )
    return frame


def refuse_two_prices(table: Table, quotes: pl.DataFrame) -> None:
    """``quotes`` has asset, price and the rows' numbers."""
    distinct = quotes.drop_nulls("price").unique(["asset", "price"], keep="first").sort(ROW)
    if len(twice := distinct.filter(pl.col("asset").is_duplicated())):
        name = twice["asset"][0]
        one, other, *_ = twice.filter(asset=name)[ROW]
        raise InputError(
            f"{table.label}: {name!r} has different prices on {table.source.row_word}s {one} and "
            f"{other}. Give the one at which it trades now."
        )


def read_prices(
    source: Any, reading: ReadingConfig, column: str | None, month: int, findings: list[Finding]
) -> Prices:
    """Each asset's latest, for the trades of ``month``: from a list, or a history of prices."""
    names = (*ASSET_NAMES, *PRICE_NAMES, *DATE_NAMES, *filter(None, [column]))
    label = str(source) if isinstance(source, Path) else "The frame of prices"
    is_folder = isinstance(source, Path) and source.is_dir()
    table = None if is_folder else open_table(source, reading, expect=names)
    if table is None or _is_history(table):
        reading = reading.model_copy(update={"price_column": column})
        quotes = _history(source, label, reading, findings)
    else:
        quotes = _listed(table, column, findings)
    if "date" in quotes:
        findings += _stale(label, quotes, month)
    prices = Prices.of(label, quotes, findings)
    if prices.table.is_empty():
        raise InputError(f"{label}: no asset has a price above zero.")
    return prices


def kept_prices(
    config: DataConfig, panel: Panel, column: str, month: int, findings: list[Finding]
) -> Prices:
    """A kept column as it stood at the end of the data."""
    name = normalise(column)
    if name not in panel.kept:
        hint = did_you_mean(name, list(panel.kept)) or " Add it there, or give --prices."
        raise InputError(f"--price-column: {column!r} is not in data.keep.{hint}")
    if panel.kept[name].labels is not None:
        raise InputError(f"--price-column: the kept column {column!r} holds text, not prices.")
    if any(lag and normalise(key) == name for key, lag in config.lags.items()):
        raise InputError(f"--price-column: data.lags makes {column!r} an old price. Give --prices.")
    rows = panel.rows(range(month, month + 1))
    assets = pl.Series(panel.assets[panel.asset[rows]], dtype=pl.String)
    quotes = pl.DataFrame({"asset": assets, "price": panel.kept[name].take(rows)}).fill_nan(None)
    source = f"The data's column {column!r}"
    message = (
        f"{source} gives prices at the end of {month_label(month - 1)}. Check that they are as "
        f"traded, or give today's with --prices. {_ADJUSTED}"
    )
    findings.append(Finding("warning", TOPIC, message))
    return Prices.of(source, quotes, findings)


def first_prices(sources: Sequence[Prices], findings: list[Finding]) -> pl.DataFrame:
    """Each asset's price from the first source that has one. The others are a check on it."""
    chosen = pl.DataFrame(schema={"asset": pl.String, "price": pl.Float64, "source": pl.String})
    for source, table in sources:
        both = chosen.join(table, on="asset", suffix="_other").sort("asset")
        ratio = pl.col("price") / pl.col("price_other")
        if apart := both.filter(pl.max_horizontal(ratio, 1 / ratio) > 1 + _APART).rows():
            asset, price, origin, other = apart[0]
            message = (
                f"Prices differ by over {_APART:.0%} for {some([row[0] for row in apart])}. "
                f"{origin} gives {price:,.6g} for {asset}, which is used. {source} gives "
                f"{other:,.6g}. Check for a split, another currency or an old price."
            )
            findings.append(Finding("warning", TOPIC, message))
        further = table.join(chosen, on="asset", how="anti").with_columns(source=pl.lit(source))
        chosen = pl.concat([chosen, further])
    return chosen.drop("source")


def _is_history(table: Table) -> bool:
    """A row for each date, with the assets in the columns' names."""
    is_list = table.first_of(ASSET_NAMES) or column_named(table, (*CLOSE, *ADJUSTED))
    return not is_list and bool(table.first_of([*DATE_NAMES, UNNAMED]))


def _listed(table: Table, column: str | None, findings: list[Finding]) -> pl.DataFrame:
    asset = table.require("asset", (*ASSET_NAMES, UNNAMED))
    price = None if column else column_named(table, (*PRICE_NAMES, *ADJUSTED))
    price = price or table.require("price", [column or "price"])
    date = table.first_of(DATE_NAMES)
    kinds: dict[str, Kind] = {asset: "id", date: "date"} if date else {asset: "id"}
    frame = read_amounts(table, kinds, [price])
    quotes = frame.select(ROW, asset=frame[asset], price=frame[price]).drop_nulls("price")
    if date:
        days = table.cells(frame[date], frame[ROW], date)
        days.refuse(days.values.is_null() & frame[price].is_not_null(), "is empty. Fill it in.")
        quotes = _latest(quotes.join(frame.select(ROW, date=frame[date]), on=ROW))
    refuse_two_prices(table, quotes)
    findings += table.findings
    if "adj" in plain_name(price).replace("unadj", "") or plain_name(price) in ADJUSTED:
        message = f"{table.label}: the prices are {table.spelling(price)!r}. {_ADJUSTED}"
        findings.append(Finding("warning", TOPIC, message))
    return quotes.unique("asset")


def _history(
    source: Any, label: str, reading: ReadingConfig, findings: list[Finding]
) -> pl.DataFrame:
    path = source if isinstance(source, Path) else Path("frame")
    read = read_quotes(DataConfig(path=path, layout="prices", reading=reading), source, "data", {})
    quotes = read.quotes
    if "close" in quotes and reading.price_column is None:
        quotes = quotes.with_columns(price=pl.coalesce("close", "price"))
    message = f"{label}: each asset's last price is used. Check that it is as traded. {_ADJUSTED}"
    findings += [*read.findings, Finding("warning", TOPIC, message)]
    return _latest(quotes.select("asset", "date", "price"))


def _latest(quotes: pl.DataFrame) -> pl.DataFrame:
    return quotes.filter(pl.col("date") == pl.col("date").max().over("asset"))


def _stale(source: str, quotes: pl.DataFrame, month: int) -> list[Finding]:
    """Those from before the data's last month, or well before the file's other prices."""
    behind = (pl.col("date").max() - pl.col("date")).dt.total_days() > _STALE_DAYS
    old = quotes.filter(behind | (pl.col("date") <= month_end(month - 2))).sort("asset")
    named = [f"{asset} ({day})" for asset, day in old.select("asset", "date").rows()]
    message = (
        f"{source}: these prices are old for trades in {month_label(month)}: {some(named, 5)}."
    )
    return [Finding("warning", TOPIC, message)] if named else []
