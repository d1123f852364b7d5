"""The most extreme returns, and those among them that look like bad prices."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from halfwidth.config.data import Layout
from halfwidth.core.findings import Finding
from halfwidth.data.bad_ticks import counterparts
from halfwidth.data.panel import Panel
from halfwidth.data.returns import describe_cells, describe_returns

_IMPLAUSIBLE_RETURN = 10.0
_ROUND_TRIP, _COLLAPSE = 4.0, -0.98  # returns that, undone or lived through, suggest a bad price


def check_extremes(panel: Panel, layout: Layout) -> list[Finding]:
    """``layout`` is that of the file of returns."""
    findings = list(_extremes(panel))
    if layout in ("panel", "prices", "french"):  # the providers clean theirs
        findings += _bad_prices(panel, layout == "prices")
    return findings


def extreme_returns(panel: Panel, count: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The lowest and the highest targets, the most extreme first."""
    rows = pl.DataFrame({"month": panel.month, "code": panel.asset, "return": panel.target})
    rows = rows.filter(pl.col("return").is_not_nan())
    lowest, highest = (
        rows.top_k(count, by=["return", "month", "code"], reverse=not descending).sort(
            "return", "month", "code", descending=descending
        )
        for descending in (False, True)
    )
    return (
        lowest.with_columns(asset=pl.Series(panel.assets[lowest["code"].to_numpy()])),
        highest.with_columns(asset=pl.Series(panel.assets[highest["code"].to_numpy()])),
    )


def _extremes(panel: Panel) -> Iterator[Finding]:
    lowest, highest = extreme_returns(panel, 3)
    message = f"Lowest returns: {describe_returns(lowest)}. Highest: {describe_returns(highest)}."
    yield Finding("note", "returns", message)
    if wild := np.count_nonzero(panel.target > _IMPLAUSIBLE_RETURN):
        message = (
            f"{wild:,} returns are above {_IMPLAUSIBLE_RETURN:+,.0%} in a month. A portfolio that "
            "holds one earns it in full; if they are bad ticks, set data.max_return."
        )
        yield Finding("warning", "returns", message)


def _bad_prices(panel: Panel, are_prices: bool) -> Iterator[Finding]:
    returns, place = panel.returns, (panel.assets, panel.first_month)
    month, asset = np.nonzero(returns > _ROUND_TRIP)
    _, paired = counterparts(returns, (month, asset), apart=1, tolerance=0.1)
    if len(paired):
        message = (
            f"{len(paired):,} huge returns are undone in the month before or after, as one bad "
            f"price's are: {describe_cells(returns, (month[paired], asset[paired]), *place)}. A "
            "data.max_return below them removes both returns."
        )
        yield Finding("warning", "returns", message)
    if are_prices:
        month, asset = np.nonzero(returns[:-3] < _COLLAPSE)
        lives = np.isfinite(returns[month + 3, asset]) & ~(returns[month + 1, asset] > _ROUND_TRIP)
        if lives.any():
            message = (
                f"{lives.sum():,} prices fall to almost nothing and trade on: "
                f"{describe_cells(returns, (month[lives], asset[lives]), *place)}. If that is a "
                "change of unit, as from pence to pounds, or a split, correct the prices."
            )
            yield Finding("warning", "returns", message)
