"""Constraints are checked on the stage's own output: the final, scaled weights."""

import cvxpy
import numpy as np
import polars as pl
import pytest

from halfwidth import Constraints, InputError, MarketView
from support.markets import FIRST, Stage, factor_returns, make_panel, messages

LIMITS = {
    "long": {"long_only": True},
    "cap": {"max_weight": 0.1},
    "leverage": {"max_leverage": 1.1},
    "neutral": {"dollar_neutral": True},
    "turnover": {"max_turnover": 0.4},
    "all": {"dollar_neutral": True, "max_weight": 0.2, "max_leverage": 1.0, "max_turnover": 0.5},
}


def worst(output, name):
    """The largest value, over the months, of what each limit bounds."""
    weights = output.weights.filter(strategy=name)["weight"].to_numpy()
    ledger = output.returns.filter(strategy=name)
    long, short = ledger["long_exposure"], ledger["short_exposure"]
    return {
        "long_only": short.max(),
        "dollar_neutral": (long - short).abs().max(),
        "max_weight": np.abs(weights).max(),
        "max_leverage": (long + short).max(),
        "max_turnover": ledger["turnover"].max(),
    }


@pytest.mark.parametrize("use", ["mve", "gmvp", "ua_mv"])
def test_limits_hold_for_the_final_weights_and_would_not_by_themselves(tmp_path, use):
    limits = {k: v for k, v in LIMITS.items() if use != "gmvp" or "dollar_neutral" not in v}
    strategies = {name: {"use": use, "constraints": keys} for name, keys in limits.items()}
    output = Stage(tmp_path, months=range(FIRST + 49, FIRST + 58)).run(
        strategies | {"free": {"use": use}}
    )
    assert not output.failures
    assert not messages(output.findings, but="volatility")
    for name, keys in limits.items():
        for key, value in keys.items():
            limit = 0.0 if value is True else value
            assert worst(output, name)[key] <= limit + 1e-7 < worst(output, "free")[key]


def test_limits_on_leverage_and_turnover_give_the_constrained_optimum():
    previous = np.random.default_rng(0).normal(0, 0.05, 15)
    view, w = MarketView.example(previous_weights=previous), cvxpy.Variable(15)
    q = view.half_width(0.25)
    objective = 2 * cvxpy.quad_form(w, view.covariance) - view.forecast @ w + q @ cvxpy.abs(w)
    limits = [cvxpy.norm1(w) <= 0.6, cvxpy.norm1(w - previous) <= 0.5]
    cvxpy.Problem(cvxpy.Minimize(objective), limits).solve(cvxpy.OSQP, eps_abs=1e-10, eps_rel=1e-10)
    constraints = Constraints(max_leverage=0.6, max_turnover=0.5)
    weights = view.optimise(view.forecast, 4.0, half_width=q, constraints=constraints)
    np.testing.assert_allclose(weights, w.value, atol=1e-7)
    np.testing.assert_array_equal(weights == 0, np.abs(w.value) < 1e-7)


def test_an_infeasible_month_is_named_and_the_others_are_kept(tmp_path):
    returns = factor_returns(66, 5)
    returns[52:, 0] = np.nan  # from 2004-06 four assets are left, and 4 × 0.22 is less than 1
    capped = {"use": "mve", "fully_invested": True, "constraints": {"max_weight": 0.22}}
    output = Stage(tmp_path, make_panel(returns)).run({"Capped": capped, "EW": {"use": "ew"}})
    (failure,) = output.failures
    assert (failure["strategy"], failure["month"]) == ("Capped", "2004-06")
    assert "infeasible" in failure["message"]
    assert "max_weight: 0.22" in failure["message"]
    assert output.returns["strategy"].to_list() == ["EW"] * 18


def test_forced_sales_count_against_the_turnover_limit(tmp_path):
    slow = {"use": "gmvp", "target_volatility": None, "constraints": {"max_turnover": 0.001}}
    (failure,) = Stage(tmp_path).run({"Slow": slow}).failures
    assert failure["month"] == "2004-04"
    assert "left the universe" in failure["message"]


def test_a_fully_invested_start_from_cash_waives_the_turnover_limit_and_says_so(tmp_path):
    keys = {"use": "mve", "fully_invested": True, "constraints": {"max_turnover": 0.3}}
    stage = Stage(tmp_path, make_panel(factor_returns(66, 5)), range(FIRST + 48, FIRST + 52))
    output = stage.run({"S": keys})
    assert output.returns["turnover"][1:].max() <= 0.3 + 1e-7
    assert output.weights.group_by("month").agg(pl.sum("weight"))["weight"].to_list() == (
        pytest.approx([1] * 4)
    )
    assert "in 2004-01, max_turnover was waived" in output.findings[0].message


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"constraints": {"long_only": True, "dollar_neutral": True}}, "nothing but cash"),
        ({"constraints": {"max_weight": 0}}, "max_weight must be above 0"),
        ({"constraints": {"max_wieght": 0.1}}, "Did you mean 'max_weight'"),
        ({"long_only": True}, "Did you mean constraints"),
        ({"fully_invested": True, "constraints": {"max_leverage": 0.5}}, "max_leverage of 1"),
    ],
)
def test_limits_that_could_never_hold_stop_the_plan(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        Stage(tmp_path).plan({"S": {"use": "mve", **keys}})
