"""``crsp``: the monthly stock file, legacy or CIZ. A row's return is its own month's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from halfwidth.data.layouts.common import Names, Sheet, mark_eligible, screen
from halfwidth.data.observations import KEYS, Observations
from halfwidth.findings import Finding

NAMES = Names(("permno",), ("mthcaldt", "date", "yyyymm"), ("mthret", "ret"), ("mthcap",))
PERFORMANCE_DELISTING_RETURN = -0.3
_LEGACY_SCREENS: Mapping[str, Sequence[Any]] = {"shrcd": [10, 11], "exchcd": [1, 2, 3]}
_CIZ_SCREENS: Mapping[str, Sequence[Any]] = {
    "sharetype": ["NS"],
    "securitytype": ["EQTY"],
    "securitysubtype": ["COM"],
    "usincflg": ["Y"],
    "issuertype": ["ACOR", "CORP"],
    "primaryexch": ["N", "A", "Q"],
}
_SIZE_FEATURE = "market_equity"


def read_crsp(sheet: Sheet) -> Observations:
    sheet, size_is_a_feature = _without_size_feature(sheet)
    names, findings = sheet.features(())
    wanted = sheet.roles("crsp_return")
    is_ciz = sheet.has("mthret")
    if is_ciz:
        wanted |= sheet.optional({"mthprc": "number"})
        wanted |= sheet.optional(dict.fromkeys(_CIZ_SCREENS, "text"))
    else:
        wanted |= sheet.optional({"dlret": "crsp_return"})
        wanted |= sheet.optional(dict.fromkeys(["prc", "shrout", "dlstcd"], "number"))
        wanted |= sheet.optional(dict.fromkeys(_LEGACY_SCREENS, "number"))
    frame, features = sheet.read(wanted, names)
    frame = _with_size(frame)
    if size_is_a_feature:
        features[_SIZE_FEATURE] = frame["size"]
    frame = sheet.one_per_month(frame, features)
    if not is_ciz:
        frame = _with_delisting(frame, findings)

    frame, untradable = mark_eligible(frame, _tradable(frame))
    frame, screened = screen(sheet, frame, _CIZ_SCREENS if is_ciz else _LEGACY_SCREENS)
    for price in {"prc", "mthprc"} & set(features):  # the sign only marks a bid-ask midpoint
        features[price] = features[price].abs()
    findings += [*untradable, *screened]
    return Observations(frame.select(*KEYS, "return"), frame, features, False, findings)


def _without_size_feature(sheet: Sheet) -> tuple[Sheet, bool]:
    """``market_equity`` may be listed although it is no column of the file."""
    chosen = sheet.config.features
    has_size = sheet.find("size") or (sheet.has("prc") and sheet.has("shrout"))
    if not (isinstance(chosen, list) and _SIZE_FEATURE in chosen and has_size):
        return sheet, False
    rest = [name for name in chosen if name != _SIZE_FEATURE]
    return replace(sheet, config=sheet.config.model_copy(update={"features": rest})), True


def _with_delisting(frame: pl.DataFrame, findings: list[Finding]) -> pl.DataFrame:
    """(1 + RET)(1 + DLRET) − 1, or whichever exists; −30% for a failed firm's missing DLRET."""
    if "_dlret" not in frame:
        message = (
            "The CRSP file has no DLRET, so the last losses of delisted stocks are missing and "
            "returns are too high. Download DLRET and DLSTCD too."
        )
        findings.append(Finding("warning", "survivorship", message))
        frame = frame.with_columns(_dlret=pl.lit(None, pl.Float64))
    if "_dlstcd" not in frame:
        frame = frame.with_columns(_dlstcd=pl.lit(None, pl.Float64))
    code, own, given = pl.col("_dlstcd"), pl.col("return"), pl.col("_dlret")
    assumed = given.is_null() & ((code == 500) | code.is_between(520, 584))
    last = pl.when(assumed).then(PERFORMANCE_DELISTING_RETURN).otherwise(given)
    counts = frame.select(given.is_not_null().sum(), assumed.sum().alias("assumed")).row(0)
    message = (
        f"Delisting returns: {counts[0]:,} from DLRET, and {counts[1]:,} set to "
        f"{PERFORMANCE_DELISTING_RETURN:.0%} by their DLSTCD."
    )
    findings.append(Finding("note", "returns", message))
    return frame.with_columns(
        pl.coalesce((1 + own) * (1 + last) - 1, own, last).alias("return"),
        _delisted=given.is_not_null() | (code >= 200).fill_null(False),
    )


def _with_size(frame: pl.DataFrame) -> pl.DataFrame:
    if "size" not in frame and "_prc" in frame and "_shrout" in frame:
        frame = frame.with_columns(size=pl.col("_prc").abs() * pl.col("_shrout"))
    return (
        frame.with_columns(pl.when(pl.col("size") > 0).then("size")) if "size" in frame else frame
    )


def _tradable(frame: pl.DataFrame) -> dict[str, pl.Expr]:
    """A stock that is gone or has no price at the month's end cannot be bought then."""
    rules = {"Delisted in the month": ~pl.col("_delisted")} if "_delisted" in frame else {}
    for price in {"_prc", "_mthprc"} & set(frame.columns):
        rules["No price at the month's end"] = pl.col(price) != 0
    return rules
