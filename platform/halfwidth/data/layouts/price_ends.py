"""Prices that do not reach their month's end, although the month counts as whole."""

import polars as pl

from halfwidth.core.findings import Finding, some
from halfwidth.core.months import month_label

_LONGEST_CLOSURE_DAYS = 10  # China's New Year
_LEAST_MONTHS = 6


def check_frequencies(months: pl.DataFrame, daily: bool) -> list[Finding]:
    """``months`` has each asset-month's ``step``: the mean days from one price to the next."""
    steps = months.group_by("asset").agg(pl.col("step").median(), pl.len())
    is_odd = pl.col("step").is_between(6, 35 if daily else 16) & (pl.col("len") >= _LEAST_MONTHS)
    names = steps.filter(is_odd)["asset"].sort().to_list()
    message = (
        f"The prices are {'daily' if daily else 'monthly'}, but those of {len(names):,} assets are "
        f"a week or more apart: {some(names)}. Their months do not end with the others'. Download "
        "them again at the same frequency."
    )
    return [Finding("warning", "returns", message)] if names else []


def check_month_ends(months: pl.DataFrame, partial: list[int], key: str) -> list[Finding]:
    """For daily prices. ``date`` is an asset's last in the month, and ``moved`` its last change."""
    date = pl.col("date")
    ends = months.group_by("month").agg(
        date.max(), pl.col("moved").max(), usual=date.sort().get(pl.len() // 2)
    )
    ends = ends.filter(~pl.col("month").is_in(partial)).sort("month")
    findings = []
    early = ends.filter((date.dt.month_end() - date).dt.total_days() > _LONGEST_CLOSURE_DAYS)
    if len(early):
        message = (
            f"All prices stop early in {len(early):,} months, whose last moves then count in the "
            f"month after: {some([str(each) for each in early['date']], 5)}. Fill in those days."
        )
        findings.append(Finding("warning", "returns", message))
    for month, last, moved, usual in ends.tail(1).rows():
        if usual < last or (moved and (last - moved).days > 4):
            fact = (
                f"Most prices stop on {usual}" if usual < last else f"No price moves after {moved}"
            )
            message = (
                f"{fact}, and the data runs to {last}. {month_label(month)} counts as whole; set "
                f"{key}.last_month to partial or complete."
            )
            findings.append(Finding("warning", "last month", message))
    return findings
