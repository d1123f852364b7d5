"""The exact solver against cvxpy, on a problem that is written out by the tests."""

from dataclasses import replace

import numpy as np
import pytest

from halfwidth.portfolio.risk import covariance
from halfwidth.portfolio.solvers import newton
from halfwidth.portfolio.solvers.convex import solve_with_cvxpy
from halfwidth.portfolio.solvers.newton import solve_exactly
from halfwidth.portfolio.solvers.optimise import FALLBACK, solve
from halfwidth.portfolio.solvers.problem import Exposures
from support.problems import loss, make_problem, mixed_problem, reference


@pytest.mark.parametrize("costs", [False, True])
@pytest.mark.parametrize(
    "limits",
    [
        {},
        {"budget": 1.0},
        {"budget": 0.0},
        {"lower": 0.0},
        {"lower": -0.3, "upper": 0.3},
        {"budget": 1.0, "lower": 0.0, "upper": 0.4},
        {"budget": 0.0, "lower": -0.1, "upper": 0.1},
    ],
    ids=str,
)
def test_matches_cvxpy_with_exact_zeros(limits, costs):
    for seed, assets in enumerate((3, 7, 25, 60)):
        problem = make_problem(assets, seed, costs, **limits)
        weights, expected = solve_exactly(problem).weights, reference(problem)
        np.testing.assert_allclose(weights, expected, rtol=0, atol=1e-8)
        np.testing.assert_array_equal(weights == 0, np.abs(expected) < 1e-8)


@pytest.mark.parametrize("kind", ["poet", "factors", "ledoit_wolf"])
def test_matches_cvxpy_with_more_assets_than_months(kind):
    problem = make_problem(200, seed=9, kind=kind)
    weights = solve_exactly(problem).weights
    np.testing.assert_allclose(weights, reference(problem), rtol=0, atol=1e-8)
    assert 20 < np.count_nonzero(weights) < 180


@pytest.mark.parametrize("limits", [{}, {"budget": 0.0}, {"budget": 1.0, "lower": 0.0}], ids=str)
def test_needs_no_fallback_on_ordinary_problems(limits):
    for seed in range(40):
        assert solve_exactly(make_problem(2 + 3 * seed, seed, seed % 2, **limits)) is not None


@pytest.mark.parametrize("limits", [{}, {"budget": 0.0}, {"budget": 1.0, "upper": 0.5}], ids=str)
@pytest.mark.parametrize(("leverage", "turnover"), [(1.2, np.inf), (np.inf, 1.3), (1.2, 1.3)])
def test_prices_meet_leverage_and_turnover_as_cvxpy_does(limits, leverage, turnover):
    for seed, assets in enumerate((8, 20, 40)):
        free, remarks = make_problem(assets, seed, True, **limits), set()
        free = replace(free, mean=2 * free.mean, previous=free.previous / assets)
        problem = replace(free, leverage=leverage, turnover=turnover)
        assert problem.violation(solve(free, remarks)) > 0.1
        weights = solve(problem, remarks)
        assert not remarks
        np.testing.assert_allclose(weights, solve_with_cvxpy(problem), rtol=0, atol=1e-7)


def test_a_budget_with_nearly_every_asset_at_a_bound():
    for seed in range(10):
        problem = make_problem(30, seed, budget=1.0, lower=0.0, upper=0.07)
        problem = replace(problem, mean=30 * problem.mean)
        np.testing.assert_allclose(solve_exactly(problem).weights, reference(problem), atol=1e-8)


def test_a_start_from_which_no_asset_is_free():
    problem = make_problem(60, 0, budget=1.0, lower=0.0, kind="ledoit_wolf")
    problem = replace(problem, mean=np.zeros(60), penalty=0.0, previous=np.full(60, 1 / 20))
    np.testing.assert_allclose(solve_exactly(problem).weights, reference(problem), atol=1e-8)


@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_costs_and_limits(seed):
    problem, remarks = mixed_problem(seed), set()
    weights, expected = solve(problem, remarks), reference(problem)
    assert not remarks
    assert problem.violation(weights) < 1e-9
    assert loss(problem, weights).value <= loss(problem, expected).value + 1e-9
    np.testing.assert_allclose(weights, expected, rtol=0, atol=2e-5)
    np.testing.assert_allclose(solve_with_cvxpy(problem), weights, rtol=0, atol=2e-5)


@pytest.mark.parametrize("seed", [8, 131, 172, 196])
def test_tight_limits_on_a_few_assets_need_no_fallback(seed):
    """Here the first, bold steps end far from the optimum, with no asset free."""
    random, remarks = np.random.default_rng([seed, 2]), set()
    assets = int(random.choice([6, 10, 20]))
    base = make_problem(assets, seed, budget=0.0, lower=-0.2, upper=0.2, leverage=1.0)
    previous = np.clip(random.normal(0, 0.08, assets) * (random.random(assets) < 0.5), -0.2, 0.2)
    problem = replace(
        base,
        mean=base.mean * random.choice([0.05, 0.2, 1]),
        penalty=base.penalty * random.choice([0, 0.1]),
        previous=previous,
        turnover=abs(previous.sum()) + random.uniform(0.02, 0.4),
    )
    np.testing.assert_allclose(solve(problem, remarks), reference(problem), rtol=0, atol=2e-5)
    assert not remarks


def test_one_asset_with_impact_has_a_worked_answer():
    """0.01·0.75 + 0.001 + 1.5·0.004·√0.25 = 0.0115."""
    base = make_problem(1, 0, kind="sample")
    problem = replace(
        base, covariance=covariance.DenseCovariance(np.array([[0.01]])), mean=np.array([0.0115]),
        penalty=0.0, previous=np.array([0.5]), cost=0.001, impact=0.004,
    )  # fmt: skip
    assert solve(problem, set())[0] == pytest.approx(0.75, abs=1e-12)


def test_limits_that_contradict_each_other_have_no_weights():
    both = Exposures.equal(np.ones((2, 20)), np.array([0.0, 1.0]))
    assert solve(replace(make_problem(20, 0), exposures=both), set()) is None
    assert solve(make_problem(20, 0, budget=1.0, upper=0.04), set()) is None


def test_fallback_gives_the_same_weights_and_is_not_silent(monkeypatch):
    problem, remarks = make_problem(40, seed=1), set()
    exact = solve(problem, remarks)
    assert not remarks
    monkeypatch.setattr(newton, "_MOST_STEPS", 1)
    monkeypatch.setattr(newton, "_VENTURED_STEPS", 0)
    weights = solve(problem, remarks)
    assert remarks == {FALLBACK}
    np.testing.assert_allclose(weights, exact, atol=1e-7)
    np.testing.assert_array_equal(weights == 0, exact == 0)


def test_a_wrong_step_fails_the_optimality_check(monkeypatch):
    real = newton._Dual.newton_step

    def inexact(self, point):
        guess, prices = real(self, point)
        return guess * 1.0001, prices

    monkeypatch.setattr(newton._Dual, "newton_step", inexact)
    monkeypatch.setattr(newton, "_PATIENCE", 10**6)  # a search along the step would mend it
    assert solve_exactly(make_problem(20, seed=2)) is None
