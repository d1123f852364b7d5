"""Worked examples. The first month of each panel only gives its assets their rows."""

import numpy as np
import pytest

from halfwidth.config.costs import CostsConfig
from halfwidth.portfolio.account import Account, Holdings, ledger_table
from halfwidth.portfolio.costs.model import plan_costs
from halfwidth.portfolio.decision import Decision
from halfwidth.portfolio.markets import Assumptions
from halfwidth.portfolio.simulate import book
from support.markets import FIRST, make_panel


def ledger(returns, weights, risk_free=0.0, missing_return=0.0, column=None, **keys):
    panel = make_panel(np.array([[0.0, 0.0], *returns]), risk_free, trade_bps=column)
    months, account = range(FIRST + 1, FIRST + 1 + len(weights)), Account()
    assumptions = Assumptions(
        plan_costs(CostsConfig(**keys), panel, months)[0], None, missing_return
    )
    for month, row in zip(months, np.array(weights), strict=True):
        held = Holdings(np.flatnonzero(row), row[row != 0])
        book(Decision(month, held, {}), account, panel, assumptions)
    return {column.name: column.to_numpy() for column in ledger_table(account.ledger)}


def test_drift_turnover_and_costs():
    result = ledger(
        [[0.10, -0.05], [0.02, 0.04]],
        [[1.0, -0.5], [0.8, -0.2]],
        risk_free=0.01,
        trade_bps=10,
        borrow_bps=120,
    )
    # After the first month wealth is 1.135, and the positions are 1.11 and −0.48.
    turnover = (1.11 / 1.135 - 0.8) + (0.48 / 1.135 - 0.2)
    assert result["gross"] == pytest.approx([0.125, 0.008])
    assert result["turnover"] == pytest.approx([1.5, turnover])
    assert result["borrow_cost"] == pytest.approx([0.0005, 0.0002])
    assert result["net"] == pytest.approx([0.123, 0.008 - 0.001 * turnover - 0.0002])
    assert result["short_exposure"] == pytest.approx([0.5, 0.2])


def test_buying_and_holding_trades_nothing():
    result = ledger([[0.5, 0.0], [0.0, 0.0]], [[0.5, 0.5], [0.6, 0.4]])
    assert result["turnover"] == pytest.approx([1.0, 0.0])


def test_an_asset_without_a_return_is_kept_counted_and_then_sold():
    result = ledger([[0.1, np.nan], [0.0, np.nan]], [[0.5, 0.5], [1.0, 0.0]], missing_return=-0.3)
    assert result["gross"][0] == pytest.approx(-0.1)
    assert result["missing_returns"].tolist() == [1, 0]
    assert result["turnover"][1] == pytest.approx(2 * 0.35 / 0.9)


def test_an_asset_trades_at_its_last_known_cost_and_never_a_later_one():
    column = np.array([[20, np.nan], [np.nan, 50], [900, 900]])
    result = ledger([[0.0, 0.0]] * 2, [[0.5, 0.5], [0.6, 0.3]], column=column, trade_bps=10)
    assert 1e4 * result["trading_cost"] == pytest.approx([0.5 * 20 + 0.5 * 10, 0.1 * 20 + 0.2 * 50])


def test_after_ruin_the_next_month_starts_from_cash():
    result = ledger([[-0.5, 0.0], [0.0, 0.0]], [[3.0, 0.0], [0.0, 1.0]])
    assert result["gross"][0] == -1.5
    assert result["turnover"].tolist() == [3.0, 1.0]
