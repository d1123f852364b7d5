"""``jkp``: Jensen, Kelly and Pedersen's file, whose ``ret_exc_lead1m`` is next month's return."""

import polars as pl

from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding, some
from halfwidth.data.layouts.common import Names, Sheet, feature_list
from halfwidth.data.layouts.screens import keep_rows, mark_eligible, screen
from halfwidth.data.observations import KEYS, Observations

NAMES = Names(("id", "permno"), ("eom",), ("ret_exc_lead1m",), ("me",))
_SCREENS = {"obs_main": [1], "common": [1], "exch_main": [1], "primary_sec": [1]}
_MANY_EXITS = 10
_COMPUSTAT_ID_DIGITS = 9
_SAME_MONTH_RETURNS = ("ret_exc", "ret", "ret_local")


def read_jkp(sheet: Sheet) -> Observations:
    names, findings = sheet.features(filter(sheet.has, feature_list("jkp")))
    wanted = sheet.roles("return" if sheet.config.returns_from is None else None)
    if "return" in wanted and wanted["return"][0] in _SAME_MONTH_RETURNS:
        raise InputError(
            f"{sheet.section}.columns.return: layout jkp takes this column for next month's "
            f"return, but {wanted['return'][0]!r} is the row's own month's. Remove the key, or use "
            "layout: panel."
        )
    # JKP's own column is an excess return whatever the config says of the others.
    is_own = "return" not in wanted or wanted["return"][0] in NAMES.return_
    is_raw = "returns" in sheet.config.model_fields_set and sheet.config.returns == "raw"
    excess = is_own or not is_raw
    if is_raw and is_own and "return" in wanted:
        message = "data.returns: raw does not apply, since ret_exc_lead1m is an excess return."
        findings.append(Finding("note", "returns", message))
    wanted |= sheet.optional({"ret_exc": "return"} if excess else {})
    wanted |= sheet.optional({"excntry": "text", "source_crsp": "number"})
    wanted |= sheet.optional(dict.fromkeys(_SCREENS, "number"))
    if wanted["asset"][0] == "permno":
        wanted["asset"] = ("permno", "text")  # which may be empty
    frame, features = sheet.read(wanted, names)
    if wanted["asset"][0] == "permno":
        frame = _one_source_per_permno(frame, findings)
    frame, screened = screen(sheet, sheet.one_per_month(frame, features), _SCREENS)
    frame, sources = _by_source(frame, sheet)
    findings += [*screened, *sources, *_countries(frame), *_chosen_by_hindsight(frame)]
    returns = _returns(frame, sheet, findings) if "return" in wanted else frame.select(KEYS)
    return sheet.observations(returns, frame, features, findings, excess)


def _one_source_per_permno(frame: pl.DataFrame, findings: list[Finding]) -> pl.DataFrame:
    """JKP add Compustat's rows, which have no permno or repeat a CRSP row's."""
    unwanted = pl.col("asset").is_null()
    if "_obs_main" in frame:
        unwanted |= pl.col("_obs_main").ne_missing(1) & (pl.col("_obs_main") == 1).any().over(KEYS)
    return keep_rows(frame, ~unwanted, "No permno, or a second source for a month", findings)


def _by_source(frame: pl.DataFrame, sheet: Sheet) -> tuple[pl.DataFrame, list[Finding]]:
    """Where the file does not say, a Compustat stock shows by its id of nine digits."""
    is_crsp = pl.col("asset").str.len_chars() != _COMPUSTAT_ID_DIGITS
    if "_source_crsp" in frame:
        is_crsp = pl.col("_source_crsp").ne_missing(0)
    if sheet.config.jkp_source == "crsp":
        return mark_eligible(frame, {"data.jkp_source: crsp": is_crsp})
    eligible = pl.col("eligible") if "eligible" in frame else True
    count = frame.select((~is_crsp & eligible).sum()).item()
    if sheet.config.jkp_source == "all" or not count:
        return frame, []
    message = (
        f"{count:,} rows ({count / len(frame):.1%}) are from Compustat alone (source_crsp 0). "
        "Their returns have wild outliers, which are not clipped here. Set data.jkp_source to crsp "
        "to hold CRSP's stocks only, as the paper does; or to all, with a data.max_return."
    )
    return frame, [Finding("warning", "screens", message)]


def _returns(frame: pl.DataFrame, sheet: Sheet, findings: list[Finding]) -> pl.DataFrame:
    """Each lead, a month on. ``ret_exc`` adds the months that follow no row: entries and gaps."""
    leads = frame.select("asset", pl.col("month") + 1, "return")
    if "_ret_exc" not in frame:
        return leads
    both = leads.join(frame.select(*KEYS, "_ret_exc"), on=KEYS, how="full", coalesce=True)
    differs = ((both["return"] - both["_ret_exc"]).abs() > 1e-3).drop_nulls()
    if differs.sum() > 0.01 * len(differs):
        message = (
            f"{sheet.table.label}: in {differs.sum() / len(differs):.0%} of rows the lead is not "
            "the next month's ret_exc. The lead is used; check that no column was shifted."
        )
        findings.append(Finding("warning", "returns", message))
    return both.select(*KEYS, pl.coalesce("return", "_ret_exc"))


def _countries(frame: pl.DataFrame) -> list[Finding]:
    if "_excntry" not in frame:
        return []
    countries = frame["_excntry"].drop_nulls().unique().sort().to_list()
    message = f"The stocks of several countries are ranked together: {some(countries)}."
    return [Finding("warning", "screens", message)] if len(countries) > 1 else []


def _chosen_by_hindsight(frame: pl.DataFrame) -> list[Finding]:
    """In a whole file, the last row of a stock that leaves has no lead."""
    if "return" not in frame or frame["return"].has_nulls():
        return []
    ends = frame.group_by("asset").agg(pl.col("month").max())["month"]
    if (ends < ends.max()).sum() < _MANY_EXITS:
        return []
    message = (
        "Many stocks leave, yet no row lacks ret_exc_lead1m. If such rows were filtered out, the "
        "portfolios know which stocks will be there next month: download them too."
    )
    return [Finding("warning", "leak", message)]
