"""The portfolio that a user holds now, as a file gives it: in weights, money or shares."""

import re
from typing import Any, Literal

import polars as pl

from halfwidth.config.reading import ReadingConfig, Unit
from halfwidth.core.arrays import Strings
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding, dropped, some
from halfwidth.data.files import units
from halfwidth.data.files.source import Cells
from halfwidth.data.files.table import ROW, UNNAMED, Kind, Table, open_table, signs_of
from halfwidth.data.trade_prices import (
    ASSET_NAMES,
    DATE_NAMES,
    PRICE_NAMES,
    column_named,
    read_amounts,
    refuse_two_prices,
)

Measure = Literal["weight", "shares", "money"]

TOTAL = r"(?i)\b(?:sub)?(?:total|sum)s?\b"
_CASH = r"(?i)^\W?cash(?:\b|_)"
_WEIGHT_NAMES = ("weight", "weights")
_PERCENT_NAME = re.compile(
    r"weights?[ _]?(?:\(%\)|%|pct|percent)|% ?(?:weight|of (?:portfolio|account))"
)
_SHARES_NAMES = ("shares", "quantity", "qty", "units", "sharesheld", "qtyquantity")
_MONEY_NAMES = (
    "money", "marketvalue", "currentvalue", "positionvalue", "mktval", "mktvalue",
    "mktvalmarketvalue", "value", "dollars", "valueusd", "marketvalueusd",
)  # fmt: skip
_VAGUE_NAMES = ("amount", "position", "holding", "holdings")  # they could be in any measure
_LOT_NAMES = ("account", "account_name", "account_number", "account_id", "lot", "lot_id", "broker")
_SIDE_NAMES = ("side", "direction", "long/short", "position", "quantity", "shares", "market_value")
_LARGEST_PLAUSIBLE_LEVERAGE = 20
_LARGEST_TYPICAL_WEIGHT = 2


def read_holdings(
    source: Any,
    reading: ReadingConfig,
    findings: list[Finding] | None = None,
    measure: Measure | None = None,
    with_prices: bool = False,
) -> pl.DataFrame:
    """``asset``, and either ``weight`` or what the file has of ``shares``, ``money`` and ``price``.

    A weight is a decimal share of wealth, and has a ``price`` beside it only ``with_prices``. A
    short position is negative. Without a ``measure``, the columns' names tell it.
    """
    expected = (*ASSET_NAMES, *_WEIGHT_NAMES, *_SHARES_NAMES, *_MONEY_NAMES, *_VAGUE_NAMES)
    table = open_table(source, reading, expect=expected)
    asset = table.require("asset", (*ASSET_NAMES, UNNAMED))
    sizes = _size_columns(table, measure)
    weight = sizes.get("weight")
    price = column_named(table, PRICE_NAMES) if with_prices or not weight else None
    amounts = list(filter(None, [sizes.get("shares"), sizes.get("money"), price]))
    lots, sides, dates = (_among(table, names) for names in (_LOT_NAMES, _SIDE_NAMES, DATE_NAMES))
    sides = [name for name in sides if name not in sizes.values()]
    kinds: dict[str, Kind] = {asset: "id", weight: "rate"} if weight else {asset: "id"}
    frame = read_amounts(table, kinds | dict.fromkeys([*lots, *sides, *dates], "text"), amounts)

    cells = {key: table.cells(frame[name], frame[ROW], name) for key, name in sizes.items()}
    _check_sizes(cells, table.cells(frame[asset], frame[ROW], asset), is_told=measure is not None)
    held = pl.DataFrame({key: each.values for key, each in cells.items()})
    if weight:
        signed, named_percent = frame[signs_of(weight)], bool(_PERCENT_NAME.fullmatch(weight))
        unit = reading.weight_unit or _unit(cells["weight"], signed, named_percent)
        held = held.with_columns(weight=units.in_decimals(held["weight"], signed, unit))
    _check_repeats(table, frame, asset, lots)
    if weight and lots:
        _check_one_wealth(table, frame[lots[0]], held["weight"])
    _check_one_date(table, frame, dates)
    is_long = held.select(pl.coalesce(pl.all()) > 0).to_series()
    for side in sides:
        is_short = frame[side].str.contains(r"(?i)^(?:short|sell|s$|[-(]\W?[0-9])")
        table.cells(frame[side], frame[ROW], side).refuse(
            is_short & is_long, f"marks a short position. Give its {held.columns[0]} a minus sign."
        )
    held = held.with_columns(asset=frame[asset])
    totals: list[pl.Expr] = [pl.when(~pl.col(key).has_nulls()).then(pl.sum(key)) for key in sizes]
    if price:
        held = held.with_columns(frame[ROW], price=frame[price])
        refuse_two_prices(table, held)
        totals.append(pl.max("price"))
    if weight and with_prices and measure is None:
        _offer_amounts(table)
    table.report_unused([asset, *sizes.values(), *amounts, *lots])
    if findings is not None:
        findings += table.findings
    return held.group_by("asset").agg(totals).sort("asset")


def without_cash(held: pl.DataFrame, assets: Strings, findings: list[Finding]) -> pl.DataFrame:
    """A broker lists the cash, which is what the positions leave. CASH is a ticker too."""
    named = held.filter(pl.col("asset").str.contains(_CASH))["asset"]
    cash = named.filter(~named.is_in(assets.tolist())).to_list()
    if len(named) and not cash:
        message = (
            f"The holding {named[0]!r} is read as the data's asset of that id. If it is your cash, "
            "call it 'Cash balance'."
        )
        findings.append(Finding("warning", "holdings", message))
    if "weight" in held:  # an amount of cash counts toward the capital
        findings += dropped("The holdings' cash is no asset", len(cash))
    return held.filter(~pl.col("asset").is_in(cash))


def _size_columns(table: Table, measure: Measure | None) -> dict[Measure, str]:
    """By measure, the columns to read. Money beside shares values the cash, and checks prices."""
    in_percent = filter(_PERCENT_NAME.fullmatch, table.columns)
    named: dict[Measure, str | None] = {
        "weight": table.first_of([*_WEIGHT_NAMES, *in_percent]),
        "shares": column_named(table, _SHARES_NAMES),
        "money": column_named(table, _MONEY_NAMES),
    }
    found = {key: name for key, name in named.items() if name}
    if measure is None and not found and (vague := table.first_of(_VAGUE_NAMES)):
        raise InputError(
            f"{table.label}: the column {table.spelling(vague)!r} could be weights, shares or "
            "money. Name it weight, shares or money, or say which with --holdings-in."
        )
    role = measure or "weight, shares or money"
    measure = measure or next(iter(found), "weight")
    sizes = {measure: found.get(measure) or table.require(role, (measure, *_VAGUE_NAMES))}
    if measure == "shares" and "money" in found:
        sizes["money"] = found["money"]
    return sizes


def _check_sizes(cells: dict[Measure, Cells], assets: Cells, is_told: bool) -> None:
    measure, first = next(iter(cells.items()))
    values = pl.DataFrame({key: each.values for key, each in cells.items()})
    is_empty = values.select(pl.coalesce(pl.all()).is_null()).to_series()
    wanted = {"weight": "a weight", "shares": "a number of shares", "money": "an amount"}[measure]
    first.refuse(is_empty, f"is empty, NaN or infinite. Give {wanted}, or 0.")
    for column in values:
        assets.refuse(_is_total(assets.values, column), "is the sum of the other rows. Remove it.")
    if len(cells) > 1:
        opposed = values["shares"] * values["money"] < 0
        cells["money"].refuse(opposed, "has not the sign of the shares. A short has both negative.")
    if measure == "money" and not is_told:
        gross, net = float(first.values.abs().sum()), float(first.values.sum())
        if 0 < gross <= _LARGEST_PLAUSIBLE_LEVERAGE or abs(net - 100) < 1:
            raise InputError(
                f"{first.source.label}: the column {first.name!r} adds up to {net:g}, as weights "
                "would. Name it weight, or confirm that it is money with --holdings-in money."
            )


def _offer_amounts(table: Table) -> None:
    """Weights of a capital that was given apart may be far from the amounts beside them."""
    for measure, names in (("shares", _SHARES_NAMES), ("money", _MONEY_NAMES)):
        if name := column_named(table, names):
            message = (
                f"{table.label}: the weights are used, and {table.spelling(name)!r} is not. To "
                f"trade from the amounts that you hold, add --holdings-in {measure}."
            )
            table.source.remark(Finding("warning", "holdings", message))
            return


def _among(table: Table, names: tuple[str, ...]) -> list[str]:
    return [found for name in names if (found := table.first_of([name]))]


def _check_one_wealth(table: Table, lots: pl.Series, weights: pl.Series) -> None:
    totals = pl.DataFrame({"lot": lots, "weight": weights}).group_by("lot").sum()
    if len(totals) > 1 and totals["weight"].is_between(0.85, 1.02).all():
        raise InputError(
            f"{table.label}: the weights of each {lots.name} add up to about 100%. Give each as "
            "a share of all the accounts together."
        )


def _check_one_date(table: Table, frame: pl.DataFrame, dates: list[str]) -> None:
    for date in dates:
        if len(days := frame[date].drop_nulls().unique().sort()) > 1:
            message = (
                f"{table.label}: the rows have {len(days):,} dates ({some(days.to_list(), 3)}), "
                "and all count as held now. If they are snapshots, keep only the last."
            )
            table.source.remark(Finding("warning", "holdings", message))


def _unit(cells: Cells, signed: pl.Series, named_percent: bool) -> Unit:
    units.refuse_mixed_signs(cells, signed, "weight_unit")
    weights = cells.values.filter(~signed).to_numpy()
    gross, net, largest = abs(weights).sum(), abs(weights.sum()), abs(weights).max(initial=0)
    fact = f"{cells.source.label}: the weights add up to {gross:g} in size"
    advice = units.unit_advice(cells.reading_key, "weight_unit")
    typical = units.typical_size(pl.Series(weights))
    if gross > _LARGEST_PLAUSIBLE_LEVERAGE or typical >= _LARGEST_TYPICAL_WEIGHT:
        if named_percent:
            return "percent"
        raise InputError(f"{fact}, so they look like percent or amounts. {advice}")
    if named_percent and gross:
        # A spreadsheet keeps a cell that it shows as 25% as 0.25.
        raise InputError(f"{fact}, which is little for percent. {advice}")
    if net > 1.6 or (gross > 2 and largest > 1) or gross > 4:
        message = f"{fact}, and are read as decimals: {gross:.0%} of your wealth. {advice}"
        cells.source.remark(Finding("warning", "holdings", message))
    return "decimal"


def _check_repeats(table: Table, frame: pl.DataFrame, asset: str, lots: list[str]) -> None:
    """Two rows of an asset are two lots if a column says so. Otherwise one may be a slip."""
    key = pl.DataFrame([frame[name] for name in (asset, *lots)])
    if (repeated := key.is_duplicated()).any():
        name = frame[asset].filter(repeated)[0]
        one, other, *_ = frame[ROW].filter(repeated & (frame[asset] == name))
        raise InputError(
            f"{table.label}: {name!r} is on {table.source.row_word}s {one} and {other}. Keep one "
            "row for it, or add an account or lot column that tells the rows apart."
        )
    if split := frame[asset].filter(frame[asset].is_duplicated()).unique().sort().to_list():
        message = f"{table.label}: the rows of each {lots[0]} are added up for {some(split)}."
        table.source.remark(Finding("note", "holdings", message))


def _is_total(assets: pl.Series, sizes: pl.Series) -> pl.Series:
    """A spreadsheet's last line. By its value too, because TOTAL may be a ticker."""
    return assets.str.contains(TOTAL) & ((2 * sizes - sizes.sum()).abs() <= 0.01 * sizes.abs())
