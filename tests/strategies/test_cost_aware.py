"""What the optimiser sees of market impact, volume and borrow fees, in whole backtests."""

from dataclasses import replace

import numpy as np
import pytest

from halfwidth import InputError
from support.markets import FIRST, Stage, factor_returns, make_panel, messages, weight_matrix

RETURNS = factor_returns(66, 10)
VOLUME = np.geomspace(2e8, 2e10, 10)


def make_stage(folder, returns=RETURNS):
    panel = make_panel(returns, risk_free=0.0)
    panel = replace(panel, volume=VOLUME[panel.asset], volatility=np.full(len(panel.asset), 0.02))
    return Stage(folder, panel, range(FIRST + 48, FIRST + 54))


def impact(capital, **keys):
    return {"costs": {"impact": {"capital": capital}, **keys}}


def test_each_month_is_the_optimum_under_the_cost_that_the_ledger_then_charges(tmp_path):
    stage, keys = make_stage(tmp_path), {"cost_aware": True, "target_volatility": None}
    output = stage.run(
        {"S": {"use": "mve", "risk_aversion": 5, **keys}}, covariance={"kind": "sample"},
        **impact(1e8),
    )  # fmt: skip
    rate, previous = 0.02 * np.sqrt(1e8 / (VOLUME / 21)), np.zeros(10)
    for month, weights in enumerate(weight_matrix(output, "S", stage), 48):
        trade, sigma = weights - previous, np.cov(RETURNS[month - 36 : month].T)
        gain = stage.block([FIRST + month]).forecast - 5 * sigma @ weights
        np.testing.assert_allclose(gain, 1.5 * rate * np.sign(trade) * np.abs(trade) ** 0.5)
        paid = output.returns["impact_cost"][month - 48]
        assert paid == pytest.approx(rate @ np.abs(trade) ** 1.5)
        previous = weights * (1 + RETURNS[month]) / (1 + weights @ RETURNS[month])


def test_capital_renews_only_the_strategies_that_weigh_it(tmp_path):
    stage = make_stage(tmp_path)
    strategies = {"Blind": {"use": "ua_mv"}, "Aware": {"use": "ua_mv", "cost_aware": True}}
    small, large = (stage.run(strategies, **impact(capital)) for capital in (1e6, 1e9))
    assert large.read_impact == {"Aware"}
    assert small.weights.filter(strategy="Blind").equals(large.weights.filter(strategy="Blind"))
    turnover = [each.returns.filter(strategy="Aware")["turnover"].sum() for each in (small, large)]
    assert turnover[1] < turnover[0] / 2


def test_a_multiplier_scales_what_the_optimiser_sees_and_not_what_is_paid(tmp_path):
    stage, aware = make_stage(tmp_path), {"use": "mve", "cost_aware": True}
    halved = stage.run({"S": aware | {"cost_multiplier": 0.5}}, **impact(4e8, trade_bps=20))
    cheap = stage.run({"S": aware}, **impact(1e8, trade_bps=10))
    np.testing.assert_allclose(halved.weights["weight"], cheap.weights["weight"], atol=1e-12)
    for cost in ("impact_cost", "trading_cost"):
        np.testing.assert_allclose(halved.returns[cost], 2 * cheap.returns[cost])
    with pytest.raises(InputError, match="no effect without cost_aware"):
        stage.plan({"S": {"use": "mve", "cost_multiplier": 0.5}})


def test_dear_borrowing_is_avoided_unless_it_is_ignored(tmp_path):
    stage, aware = make_stage(tmp_path), {"use": "ua_mv", "confidence": 0.1, "cost_aware": True}
    strategies = {"Sees": aware, "Ignores": aware | {"borrow_aware": False}}
    output, free = stage.run(strategies, costs={"borrow_bps": 1e4}), stage.run({"S": aware})
    assert weight_matrix(output, "Sees", stage).min() >= 0 > weight_matrix(free, "S", stage).min()
    np.testing.assert_array_equal(
        weight_matrix(output, "Ignores", stage), weight_matrix(free, "S", stage)
    )


def test_no_trade_takes_more_than_its_share_of_volume(tmp_path):
    limited = {"use": "mve", "constraints": {"max_participation": 0.1}}
    output = make_stage(tmp_path).run({"S": limited, "Free": {"use": "mve"}}, **impact(1e8))
    np.testing.assert_allclose(output.returns.filter(strategy="S")["participation"], 0.1)
    assert output.returns.filter(strategy="Free")["participation"].min() > 0.2


def test_trades_that_the_limit_on_volume_cannot_hold_back_are_reported(tmp_path):
    returns = RETURNS.copy()
    returns[50:, 0] = np.nan
    limits = {"max_participation": 0.001}
    keys = {"use": "gmvp", "target_volatility": None, "constraints": limits}
    stage = replace(make_stage(tmp_path), months=range(FIRST + 48, FIRST + 50))
    output = stage.run({"S": keys}, **impact(1e9))
    assert "in 2004-01, max_participation was waived" in messages(output.findings)[0]
    assert output.returns["participation"][1] <= 0.001 + 1e-9
    output = make_stage(tmp_path, returns).run(
        {"S": {"use": "mve", "constraints": limits}}, **impact(1e9)
    )
    assert any("did not hold back the sale" in text for text in messages(output.findings, "note"))
