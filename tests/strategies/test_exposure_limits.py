"""Limits on exposures, checked on the stage's weights against exposures worked out here."""

from dataclasses import replace

import cvxpy
import numpy as np
import pytest
from scipy.stats import linregress

from halfwidth import Constraints, InputError, MarketView
from halfwidth_strategies.mve import MeanVariance
from support.markets import (
    FIRST,
    WINDOW,
    Stage,
    estimate_covariance,
    factor_returns,
    make_panel,
    messages,
    weight_matrix,
    with_columns,
)

RANDOM, RETURNS = np.random.default_rng(3), factor_returns(66, 24)
INDUSTRY = np.array(["Banks", "Oil", "Util", ""] * 6)
COLUMNS = {
    "industry": INDUSTRY,
    "sic": np.array([60, 13, 49] * 8),
    "cap": RANDOM.lognormal(23, 1, RETURNS.shape),
    "carbon": RANDOM.normal(1, 1, RETURNS.shape),
    "rank": RANDOM.random(RETURNS.shape).astype(np.float32),
}
MONTHS = range(FIRST + 48, FIRST + 53)
KNOWN = slice(47, 52)  # the rows of those matrices that the months see


def make_stage(folder, returns=RETURNS, months=MONTHS, **columns):
    return Stage(folder, with_columns(make_panel(returns), **COLUMNS | columns), months)


def run(stage, use="mve", **keys):
    sections = {name: keys.pop(name) for name in ("universes", "covariance") if name in keys}
    output = stage.run({"S": {"use": use, **keys}}, **sections)
    assert not output.failures
    return weight_matrix(output, "S", stage), output


def exposures(weights, name):
    """Months × the name's exposures."""
    if name in ("industry", "sic"):
        return weights @ (COLUMNS[name][:, None] == np.unique(COLUMNS[name]))
    if name == "beta":
        past = [RETURNS[:month] for month in range(48, 53)]
        loadings = np.array([[linregress(r.mean(1), own).slope for own in r.T] for r in past])
    elif name == "x":
        ranks = COLUMNS["rank"][KNOWN].astype(float)
        loadings = ranks - ranks.mean(axis=1, keepdims=True)
    else:
        loadings = COLUMNS[name][KNOWN] / (1e10 if name == "cap" else 1)
    return (weights * loadings).sum(axis=1, keepdims=True)


def index():
    return COLUMNS["cap"][KNOWN] / COLUMNS["cap"][KNOWN].sum(axis=1, keepdims=True)


@pytest.mark.parametrize("name", ["industry", "sic", "carbon", "cap", "x", "beta"])
@pytest.mark.parametrize("use", ["mve", "ua_mv", "gmvp"])
def test_neutrality_holds_for_the_final_weights(tmp_path, use, name):
    stage, keys = make_stage(tmp_path), {"constraints": {"neutral_to": [name]}}
    if use == "gmvp" and name in ("industry", "sic"):
        with pytest.raises(InputError, match=r"neutral_to: .* add relative_to"):
            stage.plan({"S": {"use": use, **keys}})
        return
    weights, _ = run(stage, use, **keys)
    assert np.abs(weights).sum(axis=1).min() > 0.05
    assert np.abs(exposures(weights, name)).max() < 1e-9
    assert np.abs(exposures(run(stage, use)[0], name)).max() > 0.01


def test_a_neutral_portfolio_meets_its_volatility_target(tmp_path):
    weights, _ = run(make_stage(tmp_path), constraints={"neutral_to": ["industry", "beta"]})
    assert (RETURNS[48 - WINDOW : 48] @ weights[0]).std(ddof=1) * 12**0.5 == pytest.approx(0.2)


def test_bounds_bind_at_either_end(tmp_path):
    bounds = {"industry": 0.05, "beta": {"min": 0.1, "max": 0.12}, "carbon": {"max": -0.5}}
    weights, _ = run(make_stage(tmp_path), "ua_mv", constraints={"exposure_bounds": bounds})
    assert np.abs(exposures(weights, "industry")).max() == pytest.approx(0.05)
    assert np.abs(exposures(weights, "beta") - 0.11).max() == pytest.approx(0.01)
    assert exposures(weights, "carbon").max() == pytest.approx(-0.5)


@pytest.mark.parametrize(
    "keys",
    [{"use": "gmvp", "target_volatility": None}, {"use": "ua_mv", "fully_invested": True}],
    ids=["gmvp", "ua_mv"],
)
def test_limits_against_an_index(tmp_path, keys):
    limits = {"relative_to": "cap", "neutral_to": ["industry"], "exposure_bounds": {"beta": 0.01}}
    limits |= {"max_tracking_error": 0.02, "long_only": True}
    weights, output = run(make_stage(tmp_path), **keys, constraints=limits)
    active = weights - index()
    assert not messages(output.findings)
    assert weights.min() >= 0
    assert np.abs(exposures(active, "industry")).max() < 1e-9
    assert np.abs(exposures(active, "beta")).max() <= 0.01 + 1e-9
    for month, row in enumerate(active, 48):
        sigma = estimate_covariance(RETURNS[month - WINDOW : month], "poet").matrix
        assert np.sqrt(12 * row @ sigma @ row) == pytest.approx(0.02, abs=1e-8)


def test_an_index_is_measured_whole_and_a_part_standing_for_it_is_reported(tmp_path):
    stage, keys = make_stage(tmp_path), {"fully_invested": True, "risk_aversion": 20}
    keys |= {"universe": "some", "universes": {"some": {"where": {"industry": ["Banks", "Oil"]}}}}
    weights, output = run(stage, **keys, constraints={"relative_to": "cap", "neutral_to": "carbon"})
    assert np.abs(exposures(weights - index(), "carbon")).max() < 1e-9
    assert not messages(output.findings)
    _, output = run(stage, **keys, constraints={"relative_to": "cap", "max_tracking_error": 0.05})
    assert "over 1% of the index" in messages(output.findings)[0]


def test_a_tracking_error_far_above_its_limit_is_reported(tmp_path):
    returns = RETURNS.copy()
    returns[48:] *= 4
    limits = {"relative_to": "cap", "max_tracking_error": 0.02}
    stage = make_stage(tmp_path, returns, range(FIRST + 48, FIRST + 62))
    _, output = run(stage, fully_invested=True, constraints=limits)
    assert any("max_tracking_error of 2.0%" in text for text in messages(output.findings))


def test_mandates_that_are_likely_mistakes_are_reported(tmp_path):
    stage, limits = make_stage(tmp_path), {"relative_to": "cap", "long_only": True}
    _, output = run(stage, constraints=limits | {"exposure_bounds": {"x": 0.1}})
    assert any("relative to an index, but was between" in t for t in messages(output.findings))
    _, output = run(stage, "gmvp", constraints=limits | {"neutral_to": ["industry"]})
    assert not messages(output.findings, but="volatility")
    plan = stage.plan({"S": {"use": "mve", "constraints": {"exposure_bounds": {"industry": 2}}}})
    assert "write 2% as 0.02" in messages(plan.findings)[0]


def test_the_weights_are_the_constrained_optimum():
    random = np.random.default_rng(0)
    cap, previous = random.lognormal(0, 1, 24), random.dirichlet(np.ones(24))
    view = MarketView.example(
        columns={"industry": INDUSTRY, "cap": cap}, previous_weights=previous, volume=0.3,
        impact_cost=random.uniform(0, 0.01, 24), borrow_cost=random.uniform(0, 0.002, 24),
    )  # fmt: skip
    w, base = cvxpy.Variable(24), cap / cap.sum()
    trade = cvxpy.abs(w - previous)
    costs = 0.5 * (view.trade_cost @ trade + view.impact_cost @ trade**1.5)
    costs += view.borrow_cost @ cvxpy.neg(w)
    objective = cvxpy.quad_form(w, view.covariance) - view.forecast @ w + costs
    groups = 1.0 * (np.unique(INDUSTRY)[:, None] == INDUSTRY)
    limits = [cvxpy.abs(groups @ (w - base)) <= 0.02, trade <= 0.15]
    cvxpy.Problem(cvxpy.Minimize(1e3 * objective), limits).solve(cvxpy.CLARABEL)
    constraints = Constraints(
        exposure_bounds={"industry": 0.02}, relative_to="cap", max_participation=0.5
    )
    rule = MeanVariance(None, 2.0, False, constraints, cost_aware=True, cost_multiplier=0.5)
    np.testing.assert_allclose(weights := rule.weights(view), w.value, atol=2e-5)
    assert np.abs(weights - previous).max() == pytest.approx(0.15)
    assert weights.min() < 0
    assert replace(rule, borrow_aware=False).weights(view).clip(max=0).sum() < (
        weights.clip(max=0).sum()
    )


def test_an_asset_whose_exposure_is_unknown_is_not_held(tmp_path):
    carbon = COLUMNS["carbon"].copy()
    carbon[:, 5] = np.nan
    weights, output = run(make_stage(tmp_path, carbon=carbon), constraints={"neutral_to": "carbon"})
    assert not weights[:, 5].any()
    assert np.abs(exposures(weights, "carbon")).max() < 1e-9
    assert "a gap in 'carbon' were not held" in messages(output.findings)[0]


def test_forecasts_that_neutrality_removes_give_cash_and_not_scaled_up_rounding():
    by_group = {"Banks": 0.01, "Oil": 0.02, "Util": -0.01, "": 0.003}
    view = MarketView.example(
        forecast=np.float32([by_group[each] for each in INDUSTRY]), columns={"industry": INDUSTRY}
    )
    assert not MeanVariance(constraints=Constraints(neutral_to=["industry"])).weights(view).any()


def test_a_prefix_says_how_a_column_is_read(tmp_path):
    stage = make_stage(tmp_path)
    weights, _ = run(stage, constraints={"neutral_to": ["number:sic"]})
    assert np.abs(weights @ COLUMNS["sic"]).max() < 1e-7 < np.abs(exposures(weights, "sic")).min()
    plan = stage.plan({"S": {"use": "mve", "constraints": {"neutral_to": ["sic"]}}})
    assert "codes of groups" in plan.findings[0].message


def test_a_changed_column_is_not_served_from_the_cache(tmp_path):
    for carbon in (COLUMNS["carbon"], COLUMNS["carbon"] ** 2):
        weights, _ = run(make_stage(tmp_path, carbon=carbon), constraints={"neutral_to": "carbon"})
        assert np.abs((weights * carbon[KNOWN]).sum(axis=1)).max() < 1e-9


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"neutral_to": ["industri"]}, r"constraints.neutral_to: .*Did you mean 'industry'"),
        ({"neutral_to": ["number:industry"]}, "is text"),
        ({"neutral_to": [5]}, "must list names"),
        ({"neutral_to": ["industry"], "long_only": True}, "add relative_to"),
        ({"neutral_to": ["cap"], "long_only": True}, "nothing but cash"),
        ({"exposure_bounds": {"sector": 0.1}}, "exposure_bounds: 'sector' is not in data.keep"),
        ({"exposure_bounds": {"beta": -0.1}}, "0 or more"),
        ({"exposure_bounds": {"beta": {"least": 0}}}, "min and max"),
        ({"exposure_bounds": {"beta": True}}, "must hold numbers"),
        ({"exposure_bounds": ["beta"]}, "give each name a limit"),
        ({"exposure_bounds": {"beta": 0.1}, "neutral_to": ["beta"]}, "in both"),
        ({"max_tracking_error": 0.03}, "needs relative_to"),
        ({"max_tracking_error": 3, "relative_to": "cap"}, "as 0.03"),
        ({"relative_to": "cap"}, "limits nothing"),
        ({"relative_to": "carbon", "neutral_to": ["x"]}, "in 2004-01, 'carbon' has a negative"),
        ({"relative_to": "weight", "neutral_to": ["x"]}, "not a kept column"),
        ({"max_participation": 0.1}, "costs.impact"),
    ],
)
def test_limits_that_make_no_sense_stop_the_plan(tmp_path, limits, message):
    with pytest.raises(InputError, match=message):
        make_stage(tmp_path).plan({"S": {"use": "mve", "constraints": limits}})
