"""The portfolio that a user holds now."""

import re
from pathlib import Path

import polars as pl

from halfwidth.config.reading import ReadingConfig, Unit
from halfwidth.data.files import units
from halfwidth.data.files.source import Cells
from halfwidth.data.files.table import ROW, Kind, Table, open_table, signs_of
from halfwidth.errors import InputError
from halfwidth.findings import Finding, some

_ASSET_NAMES = ("asset", "ticker", "symbol", "permno", "id")
_WEIGHT_NAMES = ("weight", "weights")
_PERCENT_NAME = re.compile(r"weights?[ _]?(?:\(%\)|%|pct|percent)|% ?(?:weight|of portfolio)")
_LOT_NAMES = ("account", "account_name", "account_number", "account_id", "lot", "lot_id", "broker")
_LARGEST_PLAUSIBLE_LEVERAGE = 20
_LARGEST_TYPICAL_WEIGHT = 2


def read_holdings(
    path: Path, reading: ReadingConfig, findings: list[Finding] | None = None
) -> pl.DataFrame:
    """``asset`` and ``weight``, a decimal share of wealth; negative for a short position."""
    table = open_table(path, reading, expect=(*_ASSET_NAMES, *_WEIGHT_NAMES))
    in_percent = next(filter(_PERCENT_NAME.fullmatch, table.columns), None)
    asset = table.require("asset", _ASSET_NAMES)
    weight = table.require("weight", (*_WEIGHT_NAMES, *filter(None, [in_percent])))
    lots = [name for name in map(table.first_of, ([each] for each in _LOT_NAMES)) if name]
    kinds: dict[str, Kind] = {asset: "id", weight: "rate", **dict.fromkeys(lots, "text")}
    frame = table.read(kinds, allow_empty=True)
    signed = frame[signs_of(weight)]
    cells = table.cells(frame[weight], frame[ROW], weight)
    cells.refuse(cells.values.is_null(), "is empty, NaN or infinite. Give a weight, or 0.")
    table.cells(frame[asset], frame[ROW], asset).refuse(
        _is_total(frame[asset], frame[weight]), "is the sum of the other rows. Remove it."
    )
    unit = reading.weight_unit or _unit(cells, signed, named_percent=weight == in_percent)
    _check_repeats(table, frame, asset, lots)
    table.report_unused(kinds)
    if findings is not None:
        findings += table.findings
    held = {"asset": frame[asset], "weight": units.in_decimals(cells.values, signed, unit)}
    return pl.DataFrame(held).group_by("asset").agg(pl.col("weight").sum()).sort("asset")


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
    named = assets.str.contains(r"(?i)^(?:grand )?(?:total|sum)s?:?$")
    return named & ((2 * weights - weights.sum()).abs() <= 0.01 * weights.abs())
