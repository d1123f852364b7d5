"""Market impact from the config and the panel, checked before anything is trained."""

import numpy as np

from halfwidth.config.costs import ImpactConfig
from halfwidth.core.arrays import Bools
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.core.months import month_label
from halfwidth.data.panel import Panel
from halfwidth.data.volatility import LEAST_MONTHS, WINDOW_MONTHS
from halfwidth.portfolio.costs.impact import STAND_IN_QUANTILE, Impact, Liquidity

_MANY_GAPS = 0.05  # of the tested asset-months


def plan_impact(
    config: ImpactConfig | None, panel: Panel, months: range
) -> tuple[Impact | None, list[Finding]]:
    if config is None:
        return None, []
    if panel.volume is None:
        raise InputError("costs.impact.volume: name the column of each month's volume, in money.")
    liquidity, rows = Liquidity(panel.volume, panel), panel.rows(months)
    cost, _, gaps = liquidity.known(panel.month[rows], panel.asset[rows])
    # A whole month without volume is a hole in the file, which old values must not paper over.
    _require_each_month(panel.volume[rows] > 0, "volume", panel, months)
    _require_each_month(~np.isnan(cost), "volatility", panel, months)
    impact = Impact(liquidity, config.capital, config.coefficient, config.days)
    return impact, _gaps(gaps, int(np.isnan(cost).sum()))


def _require_each_month(known: Bools, key: str, panel: Panel, months: range) -> None:
    """The stand-in for an asset comes from the month's other assets."""
    month = panel.month[panel.rows(months)]
    empty = np.flatnonzero(np.bincount(month[known] - months.start, minlength=len(months)) == 0)
    if not len(empty):
        return
    first, last = (months[at] for at in empty[[0, -1]])
    span = " to ".join(dict.fromkeys(map(month_label, (first, last))))
    if last - first >= len(empty):
        span = f"{len(empty):,} months from {span}"
    lacking, remedy = f"a {key} above zero", "Fill in the column"
    if key == "volatility" and panel.volatility is None:
        lacking = f"a volume, and returns that vary in {LEAST_MONTHS} of {WINDOW_MONTHS} months,"
        remedy = "Name a column of daily volatility"
    if last + 1 in months:
        remedy += f", or set schedule.first_test to {month_label(last + 1)} or later"
    elif first - 1 in months:
        remedy += f", or set schedule.last_test to {month_label(first - 1)} or earlier"
    raise InputError(
        f"costs.impact.{key}: no asset has {lacking} for the trades of {span}, so their "
        f"market impact is unknown. {remedy}."
    )


def _gaps(gaps: Bools, never: int) -> list[Finding]:
    if not gaps.any():
        return []
    message = (
        f"costs.impact: volume or volatility is empty or zero in {gaps.sum():,} of {len(gaps):,} "
        f"tested asset-months: {gaps.sum() - never:,} use the asset's last known value, and "
        f"{never:,}, which have none, use the {STAND_IN_QUANTILE:.0%} quantile of the month's "
        "costs."
    )
    return [Finding("warning" if gaps.mean() > _MANY_GAPS else "note", "costs", message)]
