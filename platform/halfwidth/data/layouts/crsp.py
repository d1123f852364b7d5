"""``crsp``: the monthly stock file, legacy or CIZ. A row's return is its own month's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from halfwidth.data.layouts import delisting
from halfwidth.data.layouts.common import Names, Sheet
from halfwidth.data.layouts.keep import kept_in
from halfwidth.data.layouts.screens import mark_eligible, screen
from halfwidth.data.observations import KEYS, Observations

NAMES = Names(("permno",), ("mthcaldt", "date", "yyyymm"), ("mthret", "ret"), ("mthcap",))
_LEGACY_SCREENS: Mapping[str, Sequence[Any]] = {"shrcd": [10, 11], "exchcd": [1, 2, 3]}
_CIZ_SCREENS: Mapping[str, Sequence[Any]] = {
    "sharetype": ["NS"],
    "securitytype": ["EQTY"],
    "securitysubtype": ["COM"],
    "usincflg": ["Y"],
    "issuertype": ["ACOR", "CORP"],
    "primaryexch": ["N", "A", "Q"],
    "conditionaltype": ["RW", "NW"],
    "tradingstatusflg": ["A"],
}
_SIZE_FEATURE = "market_equity"


def read_crsp(sheet: Sheet) -> Observations:
    config = sheet.config
    sheet, size_is_a_feature = _without_made_size(sheet, "features")
    sheet, size_is_kept = _without_made_size(sheet, "keep")
    names, findings = sheet.features(())
    wanted = sheet.roles("crsp_return")
    is_ciz = sheet.has("mthret")
    if is_ciz:
        wanted |= sheet.optional({"mthprc": "number", "delret": "crsp_return"})
        wanted |= sheet.optional(dict.fromkeys([*_CIZ_SCREENS, *delisting.CIZ_COLUMNS], "text"))
    else:
        wanted |= sheet.optional({"dlret": "crsp_return", "trdstat": "text"})
        wanted |= sheet.optional(dict.fromkeys(["prc", "shrout", "dlstcd"], "number"))
        wanted |= sheet.optional(dict.fromkeys(_LEGACY_SCREENS, "number"))
    frame, features = sheet.read(wanted, names)
    frame = _with_size(frame)
    if size_is_a_feature:
        features[_SIZE_FEATURE] = frame["size"]
    frame = sheet.one_per_month(frame, features)
    add_delisting = delisting.with_ciz_delisting if is_ciz else delisting.with_legacy_delisting
    frame = add_delisting(frame, findings)

    halts = _halts(frame)
    gone = {"Delisted in the month": ~pl.col("_delisted")} if "_delisted" in frame else {}
    frame, untradable = mark_eligible(frame, gone | {why: ~halt for why, halt in halts.items()})
    frame, screened = screen(sheet, frame, _CIZ_SCREENS if is_ciz else _LEGACY_SCREENS)
    findings += [*untradable, *screened]
    stuck = delisting.suspensions(frame, pl.any_horizontal(False, *halts.values()))
    observations = sheet.observations(frame.select(*KEYS, "return"), frame, features, findings)
    kept = kept_in(frame.rename({"size": _SIZE_FEATURE}) if size_is_kept else frame, config)
    for price in ("prc", "mthprc"):  # the sign only marks a bid-ask midpoint
        if price in features:
            features[price] = features[price].abs()
        if price in kept:
            kept[price] = kept[price].with_columns(pl.col(pl.Float64).abs())
    return replace(observations, suspensions=stuck, kept=kept)


def _without_made_size(sheet: Sheet, key: str) -> tuple[Sheet, bool]:
    """``market_equity`` may be listed under this key although it is no column of the file."""
    chosen = getattr(sheet.config, key)
    has_size = sheet.find("size") or (sheet.has("prc") and sheet.has("shrout"))
    if not (isinstance(chosen, list) and _SIZE_FEATURE in chosen and has_size):
        return sheet, False
    rest = [name for name in chosen if name != _SIZE_FEATURE]
    return replace(sheet, config=sheet.config.model_copy(update={key: rest})), True


def _with_size(frame: pl.DataFrame) -> pl.DataFrame:
    if "size" not in frame and "_prc" in frame and "_shrout" in frame:
        frame = frame.with_columns(size=pl.col("_prc").abs() * pl.col("_shrout"))
    return (
        frame.with_columns(pl.when(pl.col("size") > 0).then("size")) if "size" in frame else frame
    )


def _halts(frame: pl.DataFrame) -> dict[str, pl.Expr]:
    """The reasons why a stock that is still listed cannot be traded at the month's end."""
    prices = [pl.col(name).fill_null(0) == 0 for name in ("_prc", "_mthprc") if name in frame]
    flags = [
        pl.col(name).str.to_uppercase().is_in(["H", "S"])
        for name in ("_tradingstatusflg", "_trdstat")
        if name in frame
    ]
    flags += [pl.col("_exchcd").is_in([-1.0, -2.0])] if "_exchcd" in frame else []
    reasons = {"No price at the month's end": prices, "Halted or suspended": flags}
    return {why: pl.any_horizontal(each).fill_null(False) for why, each in reasons.items() if each}
