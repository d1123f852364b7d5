"""Assets, and combinations of them, that look free of risk."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from halfwidth import MarketView
from halfwidth.core.months import month_end
from halfwidth.portfolio.account import CASH, Holdings
from halfwidth.portfolio.leverage import leverage_findings
from halfwidth.portfolio.risk.redundant import redundant_groups
from halfwidth_strategies.mve import MeanVariance
from support.markets import (
    FIRST,
    Stage,
    asset_names,
    factor_returns,
    make_panel,
    make_view,
    messages,
)

KINDS = ["poet", "ledoit_wolf", "sample"]
RATE = 0.003 + 0.003 * np.sin(np.arange(66) / 5)
NOISE = np.random.default_rng(9).standard_normal(66)
OTHERS = factor_returns(66, 9)
MONTH, OWN = np.arange(66), factor_returns(66, 1, seed=3)[:, 0]
RULES = {
    "GMVP": {"use": "gmvp"},
    "Invested": {"use": "ua_mv", "fully_invested": True},
    "Chained": {"use": "ua_mv", "cost_aware": True},
}


def run(folder, last=None, kind="poet", rules=RULES):
    """``last`` is the excess return of a tenth asset, A009."""
    returns = OTHERS if last is None else np.column_stack([OTHERS, last])
    stage = Stage(folder, make_panel(returns, RATE))
    return stage.run(rules, covariance={"kind": kind}, costs={"trade_bps": 10})


STALE = {
    "raw zero": -RATE,
    "excess zero": 0 * RATE,
    "raw constant": 0.004 - RATE,
    "jitter": 1e-7 * NOISE - RATE,
    "a few moves": np.where(MONTH % 5, -RATE, OWN),
    "quarterly": np.where(MONTH % 3, -RATE, OWN),
    "lately": np.where(MONTH >= 42, -RATE, OWN),
    "filled forward": np.where(MONTH >= 40, OWN[40], OWN),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("case", STALE)
def test_a_stale_asset_is_named_and_the_weights_are_those_without_it(tmp_path, case, kind):
    output, without = run(tmp_path / "a", STALE[case], kind), run(tmp_path / "b", None, kind)
    assert not output.failures
    assert_frame_equal(output.weights, without.weights, check_exact=True)
    (warning,) = messages(output.findings, but="volatility")
    assert warning.startswith("GMVP, Invested, Chained: in 18 months, first in 2004-01, stale")
    assert "'A009'" in warning
    assert not messages(without.findings, but="volatility")


def test_an_asset_is_held_until_it_has_been_seen_to_be_stale(tmp_path):
    output = run(tmp_path, np.where(MONTH >= 50, -RATE, OWN), rules={"GMVP": {"use": "gmvp"}})
    assert output.weights.filter(asset="A009")["month"].max() == month_end(FIRST + 55)
    assert "in 10 months, first in 2004-09" in messages(output.findings)[0]


def test_a_universe_of_stale_assets_fails_with_their_names(tmp_path):
    output = Stage(tmp_path, make_panel(np.zeros((66, 2)))).run({"S": {"use": "gmvp"}})
    assert "stale assets were left out" in output.failures[0]["message"]
    assert "'A000', 'A001'" in output.failures[0]["message"]


def test_a_limit_that_forbids_selling_a_stale_asset_names_it(tmp_path):
    rule = {"use": "gmvp", "target_volatility": None, "constraints": {"max_turnover": 0.001}}
    (failure,) = run(tmp_path, np.where(MONTH >= 50, -RATE, OWN), rules={"S": rule}).failures
    assert failure["month"] == "2004-09"
    assert "max_turnover" in failure["message"]
    assert "free of risk: 'A009'" in failure["message"]


def test_a_made_up_month_keeps_all_its_assets():
    returns = np.column_stack([OTHERS, STALE["lately"] + RATE])
    np.testing.assert_allclose(
        MarketView.example(past_returns=returns).covariance.diagonal(), returns.var(0, ddof=1)
    )


LOW_RISK = {
    "bills": 2e-4 * NOISE,
    "a cent's jitter": 3e-4 * NOISE - RATE,
    "calm for a year": np.where(MONTH >= 36, 3e-4 * NOISE - RATE, OWN),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("case", LOW_RISK)
def test_an_asset_of_little_risk_is_named_and_kept(tmp_path, case, kind):
    output = run(tmp_path, LOW_RISK[case], kind)
    (warning,) = [message for message in messages(output.findings) if "almost free" in message]
    assert warning.startswith("GMVP, Invested, Chained: in 18 months")
    assert "covariance: 'A009'." in warning
    assert output.weights.filter(asset="A009", strategy="GMVP").height == 18


RAW = OTHERS + RATE[:, None]
COMBINATIONS = {
    "duplicate": (OTHERS[:, 2], "('A002', 'A009')"),
    "share class": (OTHERS[:, 2] + 0.002 * NOISE, "('A002', 'A009')"),
    "inverse": (-RAW[:, 4] - RATE, "('A004', 'A009')"),
    "leveraged": (3 * OTHERS[:, 4] - 0.001, "('A004', 'A009')"),
    "fund": ((OTHERS[:, :3] @ [0.5, 0.3, 0.2]).round(4), "('A000', 'A001', 'A002', 'A009')"),
    "index": (OTHERS.mean(axis=1), str(tuple(asset_names(10).tolist()))),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("case", COMBINATIONS)
def test_a_combination_without_risk_is_named(tmp_path, case, kind):
    last, names = COMBINATIONS[case]
    output = run(tmp_path, last, kind, {"MVE": {"use": "mve"}})
    assert kind == "sample" or not output.failures
    told = messages(output.findings) + [failure["message"] for failure in output.failures]
    assert sum(f"do: {names}. " in message for message in told) == 1


def test_combinations_are_found_among_more_assets_than_months():
    returns = factor_returns(120, 300)
    returns[:, 0] = -2 * returns[:, 7]
    returns[:, 1] = returns[:, [10, 20, 30, 40]] @ [0.4, 0.3, 0.2, 0.1]
    returns[:, 2] = returns[:, 3:].mean(axis=1)
    pair, fund, index = redundant_groups(returns, np.zeros(120))
    assert (sorted(pair), sorted(fund), index[0]) == ([0, 7], [1, 10, 20, 30, 40], 2)


@pytest.mark.parametrize("months", [2, 3, 6, 12, 36])
@pytest.mark.parametrize("assets", [1, 2, 11, 34, 35, 36, 200])
def test_many_assets_for_the_months_are_no_combination(months, assets):
    for seed in range(5):
        assert not redundant_groups(factor_returns(months, assets, seed), RATE[:months])


def test_one_wild_month_in_common_is_no_combination():
    returns = OTHERS.copy()
    returns[20, :2] = 40.0
    assert np.corrcoef(returns.T)[0, 1] > 0.999
    assert not redundant_groups(returns, RATE)


def test_a_perfect_hedge_is_scaled_by_the_covariance_and_not_by_its_rounding_error():
    returns = np.column_stack([OWN, OWN.astype(np.float32)])
    view = make_view(returns, kind="ledoit_wolf", forecast=np.array([0.01, -0.01]))
    weights = MeanVariance().weights(view)
    assert 12 * weights @ view.covariance @ weights == pytest.approx(0.2**2)


@pytest.mark.parametrize(
    ("weights", "absurd"),
    [([8.0, -8.0, 8.0], False), ([0.5, -11.0], True), ([1.0, -1.0] * 26, True)],
)
def test_leverage_is_absurd_in_all_or_in_one_position(weights, absurd):
    held = Holdings(np.arange(len(weights)), np.array(weights))
    findings = leverage_findings("S", [(FIRST, CASH), (FIRST + 1, held)], asset_names(52))
    assert ["In 2000-02" in finding.message for finding in findings] == [True] * absurd


def test_a_levered_bill_fund_is_told_again_from_the_cache(tmp_path):
    stage = Stage(tmp_path, make_panel(np.column_stack([OTHERS, LOW_RISK["bills"]]), RATE))
    first, again = (stage.run({"GMVP": {"use": "gmvp"}}) for _ in range(2))
    assert not stage.ran()
    assert again.findings == first.findings
    leverage = first.returns.select(pl.col("long_exposure") + pl.col("short_exposure")).max().item()
    assert any(f"{leverage:,.1f} times its wealth" in told for told in messages(again.findings))
