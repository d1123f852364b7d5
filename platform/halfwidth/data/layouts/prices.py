"""``prices``: daily or monthly adjusted prices, reduced to months."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import polars as pl

from halfwidth.config.data import DataConfig
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding, dropped, some
from halfwidth.core.months import date_to_index
from halfwidth.data.cost_columns import CostColumns
from halfwidth.data.layouts.common import made_features
from halfwidth.data.layouts.corporate_actions import Adjustment
from halfwidth.data.layouts.keep import kept_in, kept_names, require_kept, slot, without_kept
from halfwidth.data.layouts.price_calendar import is_daily, partial_months
from halfwidth.data.layouts.price_costs import monthly_costs, with_costs
from halfwidth.data.layouts.price_ends import check_frequencies, check_month_ends
from halfwidth.data.layouts.price_files import read_quotes
from halfwidth.data.layouts.screens import keep_rows, mark_eligible
from halfwidth.data.observations import KEYS, Observations, no_suspensions

FEATURES = (
    "daily_vol", "max_daily_ret", "min_daily_ret", "close_to_high", "dollar_volume", "amihud",
)  # fmt: skip
_LEAST_DAYS = 10  # of daily returns, behind a month's statistic of them
_LONGEST_CLOSURE_DAYS = 11  # a longer pause is a gap, and the move across it is no daily return
_STALE_AFTER_DAYS = 7
_BATCH_ROWS = 2_000_000


def read_prices(config: DataConfig, source: Any, section: str, costs: CostColumns) -> Observations:
    label = str(config.path) if source is config.path else "the data frame"
    table, key = read_quotes(config, source, section, costs), f"{section}.reading"
    findings, actions, rows_read = table.findings, table.actions, table.rows_read
    fields = table.fields
    quotes = _positive(table.quotes, label, findings)
    given, is_chosen = config.reading.adjusted_for, config.reading.price_column is not None
    adjustment = Adjustment(given, f"{key}.adjusted_for", is_chosen, table.is_yfinance, findings)
    del table  # so that the quotes are not held twice
    quotes = adjustment.apply(quotes, actions)
    batches = _in_batches(quotes)
    first = next(batches)
    daily = is_daily(first["step"], label)
    partial, unfinished = partial_months(quotes["date"], daily, config.reading.last_month, key)
    findings += [*_notes(quotes, daily), *unfinished]

    read = [name for name in kept_names(config) if name in fields]
    months = pl.concat(_by_month(batch, daily, read) for batch in chain([first], batches))
    made = [name for name in FEATURES if name in months]
    require_kept(config, label, [*fields, *made])
    months, sources = with_costs(months, costs, fields, label, daily)
    findings += sources
    if daily and read:
        message = (
            f"data.keep: for {some(read)}, a month's value is that of its last day with a price. "
            "It is no total or mean."
        )
        findings.append(Finding("note", "kept", message))
    findings += check_frequencies(months, daily)
    if daily and config.reading.last_month is None:
        findings += check_month_ends(months, partial, key)
    findings += dropped("Folded into their month's last price", len(quotes) - len(months))
    frame = keep_rows(months, ~pl.col("month").is_in(partial), "In an unfinished month", findings)
    # A holder earns the return to an asset's last price, but nobody can buy at that price later.
    behind = (pl.col("date").max().over("month") - pl.col("date")).dt.total_days()
    follows = pl.col("month") - _previous("month") == 1
    frame = frame.with_columns(
        pl.when(follows).then(pl.col("price") / _previous("price") - 1).alias("return"),
        fresh=behind <= _STALE_AFTER_DAYS if daily else True,
    )
    suspensions = _suspensions(frame)
    # In the data's last month, an early end may as well be an early download.
    is_whole = pl.col("fresh") | (pl.col("month") < pl.col("month").max())
    frame = keep_rows(frame, is_whole, "The asset's prices stop early in the last month", findings)
    has_return = pl.col("return").is_not_null()
    frame = keep_rows(frame, has_return, "No price in the month before, and so no return", findings)
    if daily:
        rule = f"No price in the month's last {_STALE_AFTER_DAYS} days"
        frame, stale = mark_eligible(frame, {rule: pl.col("fresh")})
        findings += stale
    if lost := sorted(set(months["asset"].unique()) - set(frame["asset"].unique())):
        message = (
            f"{len(lost):,} assets never have prices at two month ends in a row: {some(lost)}."
        )
        findings.append(Finding("warning", "assets", f"{message} They are left out."))
    if frame.is_empty():
        raise InputError(f"{label}: no asset has prices at two month ends in a row. Give more.")
    if "dollar_volume" in frame and "size" not in frame:
        frame = frame.with_columns(size=pl.when(pl.col("dollar_volume") > 0).then("dollar_volume"))
    default, taken = without_kept(made, config)
    findings += taken if config.features is None else []
    frame, features = made_features(config, frame, made, default)
    returns, kept = frame.select(*KEYS, "return"), kept_in(months, config)
    return Observations(returns, frame, features, False, findings, rows_read, suspensions, kept)


def _suspensions(frame: pl.DataFrame) -> pl.DataFrame:
    """The move from a price after which an asset could not be sold, to its next one."""
    was_fresh = _previous("fresh")
    return (
        frame.select(
            "asset",
            resumes="month",
            month=_previous("month") + was_fresh.cast(pl.Int32),
            move=pl.col("first_price") / _previous("price") - 1,
            stopped=~was_fresh | (pl.col("month") - _previous("month") > 1),
        )
        .filter("stopped")
        .select(no_suspensions().columns)
    )


def _in_batches(quotes: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Whole assets, sorted by date. Decades of a whole market would take gigabytes at once."""
    assets = quotes["asset"].unique().sort()
    count = min(len(quotes) // _BATCH_ROWS + 1, max(len(assets), 1))
    for number in range(count):
        batch = quotes.filter(pl.col("asset").is_in(assets.gather_every(count, number).implode()))
        yield batch.sort("asset", "date").with_columns(
            month=date_to_index(pl.col("date")),
            step=(pl.col("date") - _previous("date")).dt.total_days(),
        )


def _previous(column: str) -> pl.Expr:
    """In a table sorted by asset and time: the asset's own value in the row above."""
    return pl.when(pl.col("asset") == pl.col("asset").shift()).then(pl.col(column).shift())


def _positive(quotes: pl.DataFrame, label: str, findings: list[Finding]) -> pl.DataFrame:
    if (quotes["price"] > 0).all():
        return quotes
    bad = quotes.filter(pl.col("price") <= 0)
    asset, date, price = bad.sort("asset", "date").select("asset", "date", "price").row(0)
    fact = f"{label}: {len(bad):,} prices are zero or negative, first {asset} on {date} ({price:g})"
    if (bad["price"] < 0).sum() > 0.2 * len(quotes):
        raise InputError(
            f"{fact}. If these are returns, use layout: french for a wide table of them, or "
            "layout: panel for a long one."
        )
    findings.append(Finding("warning", "returns", f"{fact}. They count as missing."))
    return keep_rows(quotes, pl.col("price") > 0, "A price of zero or less", findings)


def _notes(quotes: pl.DataFrame, daily: bool) -> list[Finding]:
    findings = []
    if not daily and (quotes["date"].dt.day() <= 5).sum() > len(quotes) / 2:
        message = "A price dated at a month's start is taken as that month's close, as Yahoo's is."
        findings.append(Finding("note", "returns", message))
    if "is_as_traded" in quotes and not quotes["is_as_traded"].all():
        message = (
            "Dollar volume is the adjusted price times volume, for want of a second, unadjusted "
            "close. It is too low by the dividends paid later, so size, dollar_volume and amihud "
            "know a little of the future. Download both closes (yfinance: auto_adjust=False)."
        )
        findings.append(Finding("warning", "leak", message))
    return findings


def _by_month(quotes: pl.DataFrame, daily: bool, kept: list[str]) -> pl.DataFrame:
    """Each asset-month's last price and its characteristics, sorted as the quotes are."""
    columns = {name: pl.col(name).last() for name in ("date", "price", *map(slot, kept))}
    columns["first_price"] = pl.col("price").first()
    columns["step"] = pl.col("step").mean()
    columns["moved"] = pl.col("moved").max()
    quotes = quotes.with_columns(moved=pl.when(pl.col("price") != _previous("price")).then("date"))
    if "size" in quotes:
        columns["size"] = pl.col("size").drop_nulls().last()
    if "dollars" in quotes:
        columns["dollar_volume"] = pl.col("dollars").mean() if daily else pl.col("dollars").last()
    columns |= monthly_costs(quotes.columns, daily)
    if not daily:
        return quotes.group_by(KEYS, maintain_order=True).agg(**columns)

    is_next_day = pl.col("step") <= _LONGEST_CLOSURE_DAYS
    quotes = quotes.with_columns(
        move=pl.when(is_next_day).then(pl.col("price") / _previous("price") - 1)
    )
    move = pl.col("move")
    statistics = {"daily_vol": move.std(), "max_daily_ret": move.max(), "min_daily_ret": move.min()}
    if "dollars" in quotes:
        traded = pl.col("dollars") > 0
        quotes = quotes.with_columns(impact=pl.when(traded).then(move.abs() / pl.col("dollars")))
        statistics["amihud"] = pl.col("impact").mean()
    frame = quotes.group_by(KEYS, maintain_order=True).agg(
        **columns, **statistics, days=move.count(), high=pl.col("price").max()
    )
    high = pl.col("high").rolling_max_by("month", "12i").over("asset")
    return frame.with_columns(
        pl.when(pl.col("days") >= _LEAST_DAYS).then(pl.col(*statistics)).name.keep(),
        close_to_high=pl.col("price") / high,
    )
