"""Prices in any of their shapes, as one long table of asset, date, price and volume."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from halfwidth.config.data import DataConfig
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding, Level, some
from halfwidth.core.months import date_to_index
from halfwidth.data.cost_columns import CostColumns
from halfwidth.data.files.content import bare_name, cause_of, files_left_out, table_files
from halfwidth.data.files.duplicates import find_repeated, first_of_each, refuse_conflicts
from halfwidth.data.files.folder import FolderSource
from halfwidth.data.files.frequency import offer_id_columns
from halfwidth.data.files.raw import read_raw
from halfwidth.data.files.source import Cells, Source
from halfwidth.data.files.table import ROW, Kind, Table, open_table
from halfwidth.data.layouts import price_columns
from halfwidth.data.layouts.action_columns import ACTIONS, actions_among
from halfwidth.data.layouts.common import is_chosen
from halfwidth.data.layouts.identity import STABLE_ID, follow_stable_ids, stable_id_column
from halfwidth.data.layouts.keep import kept_names, settled, slot
from halfwidth.data.layouts.oddities import check_stray_months
from halfwidth.data.layouts.price_columns import Quotes
from halfwidth.data.layouts.price_costs import named_columns

_STOOQ_ENDING = re.compile(r"(?:[._]us)(?:_[dm])?$")
_COPY = re.compile(r"(?i)(?: ?\(\d+\)| -? ?copy)(?=\.\w+$)")
_KEYS = ["asset", "date"]


@dataclass(frozen=True)
class PriceTable:
    """``quotes`` has ``asset``, ``date``, ``price`` and ``is_adjusted`` (by the price's name).

    Where the files give them it also has ``close`` (beside an adjusted price), ``dollars``
    (traded), ``size``, the cost columns that the config names, and the slots of ``data.keep``.
    """

    quotes: pl.DataFrame
    actions: pl.DataFrame
    findings: list[Finding]
    rows_read: int
    is_yfinance: bool  # by its columns of actions
    fields: list[str]  # the columns that can be kept


@dataclass(frozen=True)
class _File:
    table: Table
    date: str
    asset: str | None
    stable_id: str | None
    quotes: list[Quotes]
    keep: list[str]
    costs: CostColumns

    def kept(self, quotes: Quotes) -> dict[str, str]:
        return {name: quotes.fields[name] for name in self.keep if name in quotes.fields}

    @property
    def columns(self) -> list[str]:
        keys = filter(None, (self.date, self.asset, self.stable_id))
        costs = (name for each in self.quotes for name in named_columns(each, self.costs).values())
        return [*keys, *costs, *(column for each in self.quotes for column in each.columns)]


def read_quotes(config: DataConfig, source: Any, section: str, costs: CostColumns) -> PriceTable:
    files, whole = _open_all(config, source, section, costs)
    parts, rows_read, listed = [], 0, set[Any]()
    for number, file in enumerate(files):
        wide = _read(file)
        frame = _stacked(file, wide, fills_gaps=config.reading.price_column is None)
        parts.append(FolderSource.numbered(frame, number))
        rows_read += file.table.rows_read + len(wide) * (len(file.quotes) - 1)
        whole.drops["no price"] += len(wide) * len(file.quotes) - frame["price"].count()
        listed |= set(wide[file.asset].unique() if file.asset else (q.asset for q in file.quotes))
        if file.table.source is not whole:
            whole.remarks.update(file.table.source.remarks)
            whole.drops.update(file.table.source.drops)
    frame = _with_kept_settled(pl.concat(parts, how="diagonal"), whole, config, section)
    unpriced = listed - set(frame["asset"].filter(frame["price"].is_not_null()).unique())
    findings = [*_other_columns(files, whole, unpriced), *_kept_prices(files)]
    if stable := next(filter(None, (file.stable_id for file in files)), None):
        stays = section != "data" or is_chosen(config.columns, "asset", files[0].table)
        key = f"{section}.columns.asset"
        frame, renamed = follow_stable_ids(frame, "date", stable, key, stays)
        findings += renamed
    actions = actions_among(frame)
    quotes = _once(frame.drop(ACTIONS, strict=False).drop_nulls("price"), files, whole, section)
    check_stray_months(whole, quotes.select(date_to_index(pl.col("date"))).to_series(), quotes[ROW])
    splits = (price_columns.plain_name(each.split or "") for file in files for each in file.quotes)
    is_yfinance = all("stocksplits" in name for name in splits)
    findings = [*whole.findings(), *findings]
    fields = dict.fromkeys(name for file in files for each in file.quotes for name in each.fields)
    return PriceTable(quotes.drop(ROW), actions, findings, rows_read, is_yfinance, list(fields))


def _open_all(
    config: DataConfig, source: Any, section: str, costs: CostColumns
) -> tuple[list[_File], Source]:
    """The tables of prices, and the source that speaks for them all."""
    if not isinstance(source, Path) or not source.is_dir() or any(source.glob("*=*")):
        file = _open(config, source, section, costs)
        return [file], file.table.source
    files, errors, paths = {}, {}, table_files(source)
    # A folder for each asset, whose files all have one name.
    by_folder = len({path.parent for path in paths}) > 1 and len(set(map(bare_name, paths))) == 1
    for path in paths:
        try:
            file = _open(config, path, section, costs, path.parent.name if by_folder else None)
            original = path.with_name(_COPY.sub("", path.name))
            # It would pass for a further asset. A file that names its own assets does no harm.
            if original != path and original.exists() and file.quotes[0].asset == bare_name(path):
                raise InputError(f"named as a copy of {original.name}")
            files[path] = file
        except InputError as error:
            errors[path] = error
    if not files:
        empty = InputError(f"{source}: the folder holds no price files, such as IBM.csv.")
        raise next(iter(errors.values()), empty)
    whole = FolderSource(source, {path: file.table.source for path, file in files.items()})
    reasons = {path: cause_of(error, path) for path, error in errors.items()}
    whole.remarks.update(dict.fromkeys(files_left_out(source, files, reasons)))
    wide = [path.name for path, file in files.items() if not file.quotes[0].is_named]
    if 0 < len(wide) < len(files):
        message = (
            f"{source}: unlike the other files, {some(wide)} name no closing price, so each of "
            "their columns is read as an asset. If they hold no prices, move them away."
        )
        whole.remark(Finding("warning", "files", message))
    return list(files.values()), whole


def _open(
    config: DataConfig, source: Any, section: str, costs: CostColumns, name: str | None = None
) -> _File:
    expect = [config.columns.asset, config.columns.month, *price_columns.EXPECTED_NAMES]
    table = open_table(source, config.reading, expect=expect, reading_key=f"{section}.reading")
    name = name or (_ticker(bare_name(source)) if isinstance(source, Path) else "asset")
    asset, quotes = price_columns.find_quotes(table, config, name, section)
    has_fields = len(quotes) == 1 and quotes[0].is_named
    stable = stable_id_column(table, asset) if has_fields else None
    date = price_columns.date_column(table, config, section)
    return _File(table, date, asset, stable, quotes, kept_names(config), costs)


def _ticker(name: str) -> str:
    """``IBM`` for Stooq's ``ibm_us_d`` and ``ibm.us``; any other name as it is."""
    return _STOOQ_ENDING.sub("", name).upper() if _STOOQ_ENDING.search(name) else name


def _read(file: _File) -> pl.DataFrame:
    table, date = file.table, file.date
    kinds: dict[str, Kind] = {date: "date"}
    for each in file.quotes:
        kinds |= dict.fromkeys(named_columns(each, file.costs).values(), "amount")
        kinds |= dict.fromkeys(filter(None, (each.dividend, each.split)), "action")
        kinds |= dict.fromkeys(filter(None, (each.volume, each.size)), "amount")
        kinds |= dict.fromkeys(filter(None, (each.price, each.traded_at)), "number")
    kinds |= {file.stable_id: "text"} if file.stable_id else {}
    wide = table.read(kinds | ({file.asset: "id"} if file.asset else {}), allow_empty=True)
    table.cells(wide[date], wide[ROW], date).refuse(
        wide[date].is_null(), "is empty. Fill it in, or remove the row."
    )
    kept = [column for each in file.quotes for column in file.kept(each).values()]
    raw = read_raw(table, kept, wide[ROW])
    return wide.hstack([cells.alias(slot(column)) for column, cells in raw.items()])


def _stacked(file: _File, wide: pl.DataFrame, fills_gaps: bool) -> pl.DataFrame:
    """A row for each asset and date that has a price or a corporate action."""
    parts = []
    for each in file.quotes:
        part = pl.DataFrame(_columns(file, each, wide, fills_gaps))
        filled = (pl.col(name).is_not_null() for name in ("price", *ACTIONS) if name in part)
        parts.append(part.filter(pl.any_horizontal(filled)))
    return pl.concat(parts, how="diagonal")


def _columns(
    file: _File, each: Quotes, wide: pl.DataFrame, fills_gaps: bool
) -> dict[str, pl.Series]:
    price = traded = wide[each.price]
    ids = pl.repeat(each.asset, len(wide), dtype=pl.String, eager=True)
    columns = {"asset": wide[file.asset] if file.asset else ids, "date": wide[file.date]}
    columns |= {"price": price, "is_adjusted": price.is_not_null() & each.is_adjusted}
    if each.traded_at and each.traded_at != each.price:
        columns["close"] = traded = wide[each.traded_at]
        columns["price"] = price.fill_null(traded) if fills_gaps else price
    if each.volume:
        volume = wide[each.volume]
        negative = (volume < 0).fill_null(False)
        cause = f"is one of {negative.sum():,} negative volumes. They count as missing."
        file.table.cells(volume, wide[ROW], each.volume).warn(negative, "size", cause)
        columns["dollars"] = traded * volume.set(negative, None)
        columns["is_as_traded"] = pl.repeat(traded is not price, len(wide), eager=True)
    named = {"size": each.size, "dividend": each.dividend, "split": each.split}
    named |= {STABLE_ID: file.stable_id, ROW: ROW} | named_columns(each, file.costs)
    named |= {slot(name): slot(column) for name, column in file.kept(each).items()}
    return columns | {name: wide[column] for name, column in named.items() if column}


def _with_kept_settled(
    frame: pl.DataFrame, whole: Source, config: DataConfig, section: str
) -> pl.DataFrame:
    """Over all the files at once, so that a column has one kind for every asset."""
    for name in kept_names(config):
        if slot(name) in frame:
            raw = Cells(frame[slot(name)], frame[ROW], name, whole, f"{section}.reading")
            month = frame.select(date_to_index(pl.col("date"))).to_series()
            frame = frame.with_columns(settled(raw, month, config).alias(slot(name)))
    return frame


def _kept_prices(files: list[_File]) -> list[Finding]:
    """Providers adjust backwards, so a later winner that split looks like a penny stock."""
    table = files[0].table
    prices = {
        name
        for file in files
        for each in file.quotes
        for name, column in file.kept(each).items()
        if column in (each.price, each.traded_at)
    }
    if not prices or table.reading.adjusted_for == "nothing":
        return []
    message = (
        f"data.keep: {some(sorted(prices))} may be adjusted for later splits or dividends, as "
        "Yahoo's Close and Adj Close are. A rule on such a price, like a minimum of 5, knows the "
        "future. Use prices as they traded."
    )
    return [Finding("warning", "leak", message)]


def _other_columns(files: list[_File], whole: Source, unpriced: set[str]) -> list[Finding]:
    """One remark for all the files."""
    unused, suspects, findings = set[str](), set[str](), []
    for file in files:
        if file.quotes[0].is_named:
            fields, tickers = price_columns.unused_fields(file.table, file.columns)
            unused, unpriced = unused | fields, unpriced | set(tickers)
            reading, first = file.table.reading, file.quotes[0]
            if not (first.is_adjusted or reading.adjusted_for):
                suspects |= {
                    name
                    for name in fields
                    if price_columns.may_adjust(name, first, bool(reading.price_column))
                }
    key = files[0].table.reading_key
    doubt = (
        "columns may hold adjusted prices, splits or dividends, and are not used: {}. Set "
        f"{key}.price_column to adjusted prices, or {key}.adjusted_for if those read are."
    )
    remarks: list[tuple[Level, str, set[str]]] = [
        ("note", "columns are not used: {}.", unused - suspects - set(files[0].keep)),
        ("warning", doubt, suspects),
        ("warning", "assets have no price at all, and are left out: {}.", unpriced),
    ]
    for level, text, names in remarks:
        if names:
            fact = text.format(some(sorted(name[:40] for name in names)))
            findings.append(Finding(level, "files", f"{whole.label}: {len(names):,} {fact}"))
    return findings


def _once(frame: pl.DataFrame, files: list[_File], whole: Source, section: str) -> pl.DataFrame:
    """One row for each asset and date. Of an adjusted and a plain price, the adjusted one."""
    repeated = find_repeated(frame.select(_KEYS))
    if not repeated.any():
        return frame
    superseded = frame.select(~pl.col("is_adjusted") & pl.col("is_adjusted").any().over(_KEYS))
    kept = ~superseded.to_series()
    whole.drops["a plain price beside an adjusted one"] += len(frame) - int(kept.sum())
    versions = frame.filter(repeated & kept).drop("close", "is_as_traded", strict=False)
    try:
        refuse_conflicts(versions, _KEYS, whole)
    except InputError as error:
        if 2 * len(versions) < len(frame) or files[0].asset:
            raise
        raise InputError(_why_most_repeat(error, files[0], section)) from None
    return first_of_each(frame.filter(kept), _KEYS, whole)


def _why_most_repeat(conflict: InputError, file: _File, section: str) -> str:
    table, key = file.table, f"{section}.columns.asset"
    if table.rows_read > 2 * len(table.days):
        offer = offer_id_columns(table, [file.date], key)
        return f"{table.label}: has many rows for each date, and no column named as the id. {offer}"
    return (
        f"{conflict} If each file is one asset's, name its column of prices in "
        f"{table.reading_key}.price_column."
    )
