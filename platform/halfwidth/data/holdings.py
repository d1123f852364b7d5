"""The portfolio that a user holds now."""

import re
from pathlib import Path

import polars as pl

from halfwidth.config.reading import ReadingConfig, Unit
from halfwidth.core.arrays import Strings
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding, dropped, some
from halfwidth.data.files import units
from halfwidth.data.files.source import Cells
from halfwidth.data.files.table import ROW, UNNAMED, Kind, Table, open_table, signs_of

_ASSET_NAMES = ("asset", "ticker", "symbol", "permno", "id")
_WEIGHT_NAMES = ("weight", "weights")
_PERCENT_NAME = re.compile(
    r"weights?[ _]?(?:\(%\)|%|pct|percent)|% ?(?:weight|of (?:portfolio|account))"
)
_LOT_NAMES = ("account", "account_name", "account_number", "account_id", "lot", "lot_id", "broker")
_SIDE_NAMES = ("side", "direction", "long/short", "position", "quantity", "shares", "market_value")
_DATE_NAMES = ("date", "month", "as_of", "as_of_date", "report_date")
_LARGEST_PLAUSIBLE_LEVERAGE = 20
_LARGEST_TYPICAL_WEIGHT = 2


def read_holdings(
    path: Path, reading: ReadingConfig, findings: list[Finding] | None = None
) -> pl.DataFrame:
    """``asset`` and ``weight``, a decimal share of wealth; negative for a short position."""
    table = open_table(path, reading, expect=(*_ASSET_NAMES, *_WEIGHT_NAMES))
    in_percent = next(filter(_PERCENT_NAME.fullmatch, table.columns), None)
    asset = table.require("asset", (*_ASSET_NAMES, UNNAMED))
    weight = table.require("weight", (*_WEIGHT_NAMES, *filter(None, [in_percent])))
    lots, sides, dates = (_among(table, names) for names in (_LOT_NAMES, _SIDE_NAMES, _DATE_NAMES))
    kinds: dict[str, Kind] = {asset: "id", weight: "rate"}
    kinds |= dict.fromkeys([*lots, *sides, *dates], "text")
    frame = table.read(kinds, allow_empty=True)
    signed = frame[signs_of(weight)]
    cells = table.cells(frame[weight], frame[ROW], weight)
    cells.refuse(cells.values.is_null(), "is empty, NaN or infinite. Give a weight, or 0.")
    table.cells(frame[asset], frame[ROW], asset).refuse(
        _is_total(frame[asset], frame[weight]), "is the sum of the other rows. Remove it."
    )
    unit = reading.weight_unit or _unit(cells, signed, named_percent=weight == in_percent)
    weights = units.in_decimals(cells.values, signed, unit)
    _check_repeats(table, frame, asset, lots)
    _check_one_portfolio(table, frame, weights, lots, dates)
    for side in sides:
        is_short = frame[side].str.contains(r"(?i)^(?:short|sell|s$|[-(]\W?[0-9])")
        table.cells(frame[side], frame[ROW], side).refuse(
            is_short & (weights > 0), "marks a short position. Give its weight a minus sign."
        )
    table.report_unused([asset, weight, *lots])
    if findings is not None:
        findings += table.findings
    held = {"asset": frame[asset], "weight": weights}
    return pl.DataFrame(held).group_by("asset").agg(pl.col("weight").sum()).sort("asset")


def without_cash(held: pl.DataFrame, assets: Strings, findings: list[Finding]) -> pl.DataFrame:
    """A broker lists the cash, which is what the weights leave. CASH is a ticker too."""
    is_cash = pl.col("asset").str.contains(r"(?i)^cash\b") & ~pl.col("asset").is_in(assets.tolist())
    kept = held.filter(~is_cash)
    findings += dropped("The holdings' cash is no asset", len(held) - len(kept))
    return kept


def _among(table: Table, names: tuple[str, ...]) -> list[str]:
    return [found for name in names if (found := table.first_of([name]))]


def _check_one_portfolio(
    table: Table, frame: pl.DataFrame, weights: pl.Series, lots: list[str], dates: list[str]
) -> None:
    if lots:
        totals = pl.DataFrame({"lot": frame[lots[0]], "weight": weights}).group_by("lot").sum()
        if len(totals) > 1 and totals["weight"].is_between(0.85, 1.02).all():
            raise InputError(
                f"{table.label}: the weights of each {lots[0]} add up to about 100%. Give each as "
                "a share of all the accounts together."
            )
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


def _is_total(assets: pl.Series, weights: pl.Series) -> pl.Series:
    """A spreadsheet's last line. By its value too, because TOTAL may be a ticker."""
    named = assets.str.contains(r"(?i)\b(?:total|sum)s?\b")
    return named & ((2 * weights - weights.sum()).abs() <= 0.01 * weights.abs())
