"""``panel``: a row holds a return and the characteristics known at the end of its month."""

import re

import polars as pl

from halfwidth.core.findings import Finding, some
from halfwidth.data.layouts.common import Names, Sheet, is_chosen, is_row_number
from halfwidth.data.layouts.identity import STABLE_ID, follow_stable_ids, stable_id_column
from halfwidth.data.observations import Observations

NAMES = Names(("asset",), ("month",), ("return",), ("size",))
_OF_NEXT_MONTH = re.compile(r"lead|next|fwd|forward|future|ahead|t\+1|^target$|^r1m_usd$")
_LOGARITHM = re.compile(r"(?:^|[\W_])(?:log|ln)(?:[\W_]|r|$)")
_DELISTING = ("dlret", "delret", "dlstcd", "mthdelflg")


def read_panel(sheet: Sheet) -> Observations:
    wanted = sheet.roles("return" if sheet.config.returns_from is None else None)
    left_out: list[str] = []
    if sheet.config.features is None:
        taken = {column for column, _ in wanted.values()} | {sheet.find("return_")}
        numeric, left_out = _other_numeric_columns(sheet, taken)
        names, findings = sheet.features(numeric)
        message = (
            f"Not used as features, being empty, text, dates or row numbers: {some(left_out)}. "
            "data.features chooses the columns, and data.keep hands others to strategies."
        )
        findings += [Finding("note", "features", message)] if left_out else []
    else:
        names, findings = sheet.features(())
    if stable := stable_id_column(sheet.table, wanted["asset"][0]):
        wanted[STABLE_ID] = (stable, "feature" if stable in names else "text")
    frame, features = sheet.read(wanted, names, left_out)
    if stable:
        key = f"{sheet.section}.columns.asset"
        # A second file joins by the ids as they are written.
        stays = is_chosen(sheet.config.columns, "asset", sheet.table) or sheet.is_one_of_two
        ids = frame.with_columns(pl.col(STABLE_ID).cast(pl.String).str.strip_suffix(".0"))
        frame, renamed = follow_stable_ids(ids, "month", stable, key, stays)
        findings += renamed
    frame = sheet.one_per_month(frame, features)
    lead = int(sheet.config.return_timing == "next_month")
    returns = frame.select("asset", pl.col("month") + lead, *{"return"} & set(wanted))
    if "return" in wanted:
        findings += _check_names(sheet, wanted["return"][0])
    return sheet.observations(returns, frame, features, findings)


def _other_numeric_columns(
    sheet: Sheet, taken: set[str | None]
) -> tuple[tuple[str, ...], list[str]]:
    """And the columns that are left."""
    others = [name for name in sheet.table.columns if name not in taken]
    numeric = set(sheet.table.numeric_columns())
    features = tuple(name for name in others if name in numeric and not is_row_number(name))
    return features, [name for name in others if name not in (*features, *sheet.kept)]


def _check_names(sheet: Sheet, returns: str) -> list[Finding]:
    findings = []
    if sheet.config.return_timing is None and _OF_NEXT_MONTH.search(returns):
        message = (
            f"The returns' column, {returns!r}, is named as next month's, and is read as its row's "
            "own month's. Set data.return_timing to next_month, or to same_month if that is right."
        )
        findings.append(Finding("warning", "timing", message))
    if _LOGARITHM.search(returns):
        message = (
            f"The returns' column, {returns!r}, is named as logarithms, and is read as simple "
            "returns. Give exp(r) - 1, or rename the column."
        )
        findings.append(Finding("warning", "returns", message))
    if columns := list(filter(sheet.has, _DELISTING)):
        message = (
            f"{sheet.table.label} has {' and '.join(columns)}, and layout panel does not add "
            f"delisting returns. Unless {returns!r} holds them already, use layout: crsp."
        )
        findings.append(Finding("warning", "survivorship", message))
    return findings
