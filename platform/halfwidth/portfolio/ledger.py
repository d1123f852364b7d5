"""From weights to returns: drift, turnover and costs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from halfwidth.core.arrays import Floats, Ints
from halfwidth.data.panel import Panel
from halfwidth.portfolio.costs import Costs

LEDGER_COLUMNS = (
    "gross", "net", "turnover", "trading_cost", "borrow_cost", "long_exposure", "short_exposure",
    "held", "missing_returns",
)  # fmt: skip


@dataclass(frozen=True)
class Holdings:
    """Weights that are not zero, as shares of wealth."""

    codes: Ints  # positions in the panel's assets, ascending
    weights: Floats
    foreign: float = 0.0  # Σ|w| over assets that the panel has never heard of

    @classmethod
    def named(cls, weights: Mapping[str, float], panel: Panel) -> Self:
        names = np.array(sorted(name for name in weights if weights[name]), dtype=str)
        values = np.array([weights[name] for name in names], np.float64)
        known = np.isin(names, panel.assets)
        codes = np.searchsorted(panel.assets, names[known])
        return cls(codes, values[known], float(np.abs(values[~known]).sum()))

    def on(self, codes: Ints) -> Floats:
        """The weights of these assets."""
        if not len(self.codes):
            return np.zeros(len(codes))
        places = np.searchsorted(self.codes, codes).clip(max=len(self.codes) - 1)
        return np.where(self.codes[places] == codes, self.weights[places], 0.0)

    def outside(self, codes: Ints) -> float:
        """Σ|w| over all other assets."""
        return self.foreign + float(np.abs(self.weights[~np.isin(self.codes, codes)]).sum())


CASH = Holdings(np.empty(0, np.intp), np.empty(0))


@dataclass(frozen=True)
class Outcome:
    gross: float
    missing_returns: int
    drifted: Holdings


def hold(held: Holdings, panel: Panel, month: int, missing_return: float) -> Outcome:
    """What the weights earn, and become: w(1 + rf + y)/(1 + rf + gross). Ruin leaves nothing."""
    if month > panel.last_month:
        return Outcome(np.nan, 0, held)
    returns = panel.returns[month - panel.first_month, held.codes]
    missing = np.isnan(returns)
    returns = np.where(missing, missing_return, returns)
    gross = float(np.sum(held.weights * returns))
    growth = 1 + panel.risk_free[month - panel.first_month]
    drifted = CASH
    if growth + gross > 0:
        drifted = Holdings(held.codes, held.weights * (growth + returns) / (growth + gross))
    return Outcome(gross, int(missing.sum()), drifted)


def keep_ledger(
    path: Iterable[tuple[int, Holdings]],
    panel: Panel,
    costs: Costs,
    missing_return: float,
    opening: Holdings = CASH,
) -> dict[str, Floats]:
    """``LEDGER_COLUMNS`` for consecutive months. After the data ends, gross and net are NaN."""
    rows, before = [], opening
    for month, held in path:
        trades = np.zeros(len(panel.assets))
        trades[held.codes] = held.weights
        trades[before.codes] -= before.weights
        traded = np.flatnonzero(trades != 0)
        amounts = np.abs(trades[traded])
        turnover = amounts.sum() + before.foreign
        trading = np.sum(amounts * costs.trade(month, traded)) + before.foreign * costs.flat
        long, short = held.weights[held.weights > 0].sum(), -held.weights[held.weights < 0].sum()
        borrow = costs.borrow * abs(short)
        outcome = hold(held, panel, month, missing_return)
        earned = outcome.gross, outcome.gross - trading - borrow
        counts = len(held.codes), outcome.missing_returns
        rows.append((*earned, turnover, trading, borrow, long, abs(short), *counts))
        before = outcome.drifted
    return dict(zip(LEDGER_COLUMNS, np.array(rows, np.float64).T, strict=True))
