"""The table of excess returns, months × assets."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from halfwidth.config.data import DataConfig
from halfwidth.core.arrays import Floats, Ints, Strings
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.core.months import month_label
from halfwidth.data.bad_ticks import MONTHS_APART, Cells, counterparts
from halfwidth.data.observations import KEYS, Observations

MOST_CELLS = 500_000_000
# A long-short portfolio can lose more than everything, but not as much as a missing-value code.
_LEAST_EXCESS_RETURN = -5.0
_TOTAL_LOSS = -1.02  # less any month's risk-free rate
_UNDONE = 0.25


@dataclass(frozen=True)
class ExcessReturns:
    first_month: int
    values: Floats
    risk_free: Floats
    findings: list[Finding]
    last_in_file: int  # the last month with a return, whether or not it has a rate

    @property
    def months(self) -> range:
        return range(self.first_month, self.first_month + len(self.values))


def asset_codes(table: pl.DataFrame, assets: pl.Series) -> Ints:
    return table["asset"].cast(pl.Enum(assets)).to_physical().cast(pl.Int32).to_numpy()


def factor_by_month(factors: pl.DataFrame, name: str, months: range) -> Floats:
    """One factor on the calendar, NaN where it is not covered."""
    values = np.full(len(months), np.nan)
    if name in factors.columns:
        inside = factors.filter(pl.col("month").is_between(months.start, months.stop - 1))
        values[inside["month"].to_numpy() - months.start] = inside[name].to_numpy()
    return values


def excess_returns(
    observations: Observations, assets: pl.Series, config: DataConfig, factors: pl.DataFrame
) -> ExcessReturns:
    known = observations.returns.filter(pl.col("return").is_finite())
    _refuse_impossible(known, observations.excess, config)
    findings, last_in_file = _beyond_total_loss(known), int(known["month"].to_numpy().max())
    if not observations.excess:
        known = _where_the_rate_is_known(known, factors, findings)
    month = known["month"].to_numpy()
    months = range(int(month.min()), int(month.max()) + 1)
    if len(months) * len(assets) > MOST_CELLS:
        raise InputError(
            f"{config.path}: {len(assets):,} assets by {len(months):,} months ({_span(months)}) is "
            f"past the limit of {MOST_CELLS:,} cells. Check data.columns.asset and the dates."
        )
    values = np.full((len(months), len(assets)), np.nan)
    cells = (known["month"].to_numpy() - months.start, asset_codes(known, assets))
    values[cells] = known["return"].to_numpy()
    if config.max_return is not None:
        findings += _remove_bad_ticks(values, config.max_return, assets, months)
    risk_free = np.nan_to_num(factor_by_month(factors, "rf", months))
    if not observations.excess:
        values -= risk_free[:, None]
    return ExcessReturns(months.start, values, risk_free, findings, last_in_file)


def describe_returns(rows: pl.DataFrame) -> str:
    cells = rows.select(*KEYS, "return").rows()
    return ", ".join(f"{asset} {month_label(month)} {value:+,.0%}" for asset, month, value in cells)


def describe_cells(returns: Floats, cells: Cells, assets: Strings, first_month: int) -> str:
    """The three that are largest in size."""
    month, asset = cells
    rows = pl.DataFrame(
        {"asset": assets[asset], "month": first_month + month, "return": returns[cells]}
    )
    return describe_returns(rows.sort(pl.col("return").abs(), *KEYS, descending=True).head(3))


def _span(months: range) -> str:
    return f"{month_label(months[0])} to {month_label(months[-1])}"


def _refuse_impossible(known: pl.DataFrame, excess: bool, config: DataConfig) -> None:
    path = config.returns_from.path if config.returns_from else config.path
    if known.is_empty():
        raise InputError(f"{path}: there are no returns in it. Check data.columns.return.")
    impossible = known.filter(pl.col("return") < (_LEAST_EXCESS_RETURN if excess else -1))
    if len(impossible):
        raise InputError(
            f"{path}: {len(impossible):,} returns lose more than everything: "
            f"{describe_returns(impossible.sort(KEYS).head(3))}. Empty the cells if these are "
            "codes for a missing value, set data.reading.return_unit: percent if they are "
            "percentages, or convert log returns to simple ones."
        )


def _beyond_total_loss(known: pl.DataFrame) -> list[Finding]:
    losses = known.filter(pl.col("return") < _TOTAL_LOSS).sort("return", *KEYS)
    message = (
        f"{len(losses):,} returns lose more than everything, as only a long-short portfolio can: "
        f"{describe_returns(losses.head(3))}. They are used as they are. Look for rows in percent, "
        "log returns, or codes for a missing value."
    )
    return [Finding("warning", "returns", message)] if len(losses) else []


def _where_the_rate_is_known(
    known: pl.DataFrame, factors: pl.DataFrame, findings: list[Finding]
) -> pl.DataFrame:
    """Leave out the months before and after the risk-free rate; a hole inside it is an error."""
    remedy = "or set data.returns: excess if the rate is already taken off or may count as zero."
    if "rf" not in factors.columns or factors["rf"].is_null().all():
        raise InputError(
            "data.returns: raw returns need a risk-free rate, and data.factors gives none. Name a "
            f"file with an RF column there (halfwidth fetch downloads French's), {remedy}"
        )
    rated = factors.drop_nulls("rf")["month"].to_numpy()
    covered = range(int(rated.min()), int(rated.max()) + 1)
    months = np.sort(known["month"].unique().to_numpy())
    inside = (months >= covered.start) & (months < covered.stop)
    holes = np.setdiff1d(months[inside], rated) if inside.any() else months
    if len(holes):
        raise InputError(
            f"data.factors: the risk-free rate ({_span(covered)}) lacks {len(holes)} months that "
            f"have returns, first {month_label(holes[0])}. Give a file that covers them, {remedy}"
        )
    if not inside.all():
        message = (
            f"The returns run {_span(range(months[0], months[-1] + 1))} and the risk-free rate "
            f"{_span(covered)}: the {(~inside).sum()} months without a rate are left out. A factor "
            "file that covers them brings them in."
        )
        findings.append(Finding("warning", "factors", message))
    return known.filter(pl.col("month").is_between(covered[0], covered[-1]))


def _remove_bad_ticks(
    returns: Floats, limit: float, assets: pl.Series, months: range
) -> list[Finding]:
    month, asset = np.nonzero(returns > limit)
    if not len(month):
        return []
    ticks, names = (month, asset), assets.to_numpy()
    losses, _ = counterparts(returns, ticks, MONTHS_APART, _UNDONE)
    message = (
        f"data.max_return: {len(month):,} returns above {limit:+,.0%} count as missing. "
        f"The largest: {describe_cells(returns, ticks, names, months.start)}."
    )
    if count := len(set(zip(*losses, strict=True))):
        message += (
            f" So do {count:,} losses that undo them, being the same bad prices': "
            f"{describe_cells(returns, losses, names, months.start)}."
        )
    returns[ticks] = returns[losses] = np.nan
    return [Finding("note", "screens", message)]
