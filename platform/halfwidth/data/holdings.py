"""The portfolio that a user holds now."""

from pathlib import Path

import polars as pl

from halfwidth.config.reading import ReadingConfig
from halfwidth.data.files import units
from halfwidth.data.files.duplicates import drop_repeats
from halfwidth.data.files.table import ROW, open_table, signs_of
from halfwidth.errors import InputError

_ASSET_NAMES = ("asset", "ticker", "symbol", "permno", "id")
_WEIGHT_NAMES = ("weight", "weights")
_LARGEST_PLAUSIBLE_LEVERAGE = 20


def read_holdings(path: Path, reading: ReadingConfig) -> pl.DataFrame:
    """``asset`` and ``weight``, a decimal share of wealth; negative for a short position."""
    table = open_table(path, reading, expect=(*_ASSET_NAMES, *_WEIGHT_NAMES))
    asset, weight = table.require("asset", _ASSET_NAMES), table.require("weight", _WEIGHT_NAMES)
    frame = table.read({asset: "id", weight: "rate"}, allow_empty=True)
    signed = frame[signs_of(weight)]
    cells = table.cells(frame[weight], frame[ROW], weight)
    cells.refuse(cells.values.is_null(), "is empty, NaN or infinite. Give a weight, or 0.")
    table.cells(frame[asset], frame[ROW], asset).refuse(
        _is_total(frame[asset], frame[weight]), "is the sum of the other rows. Remove it."
    )
    if reading.weight_unit is None:
        units.refuse_mixed_signs(cells, signed, "weight_unit")
        gross = cells.values.filter(~signed).abs().sum()
        if gross > _LARGEST_PLAUSIBLE_LEVERAGE:
            raise InputError(
                f"{table.label}: the weights add up to {gross:g} in size, so they look like "
                f"percent or amounts. {units.unit_advice(table.reading_key, 'weight_unit')}"
            )
    weights = units.in_decimals(cells.values, signed, reading.weight_unit)
    frame = pl.DataFrame({"asset": frame[asset], "weight": weights, ROW: frame[ROW]})
    return drop_repeats(frame, ["asset"], table.label).drop(ROW).sort("asset")


def _is_total(assets: pl.Series, weights: pl.Series) -> pl.Series:
    """A spreadsheet's last line. By its value too, because TOTAL may be a ticker."""
    named = assets.str.contains(r"(?i)^(?:grand )?(?:total|sum)s?:?$")
    return named & ((2 * weights - weights.sum()).abs() <= 0.01 * weights.abs())
