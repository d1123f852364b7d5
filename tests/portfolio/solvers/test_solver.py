"""The exact solver against cvxpy, on a problem that is written out here and not by the library."""

from dataclasses import replace

import cvxpy
import numpy as np
import pytest
from halfwidth.portfolio.solvers.active_set import solve_exactly
from halfwidth.portfolio.solvers.priced_limits import solve_within_budget

from halfwidth.portfolio.risk.covariance import Covariance
from halfwidth.portfolio.solvers import active_set
from halfwidth.portfolio.solvers.convex import solve_with_cvxpy
from halfwidth.portfolio.solvers.optimise import FALLBACK, solve
from halfwidth.portfolio.solvers.problem import Problem, Trading
from support.markets import estimate_covariance, factor_returns


def reference(problem):
    w = cvxpy.Variable(len(problem.mean))
    objective = cvxpy.quad_form(w, problem.covariance, assume_PSD=True) / 2
    objective += problem.penalty @ cvxpy.abs(w) - problem.mean @ w
    if problem.trading is not None:
        objective += problem.trading.cost @ cvxpy.abs(w - problem.trading.previous)
    limits = [w >= problem.lower] if np.isfinite(problem.lower) else []
    if np.isfinite(problem.upper):
        limits.append(w <= problem.upper)
    if problem.budget is not None:
        limits.append(cvxpy.sum(w) == problem.budget)
    program = cvxpy.Problem(cvxpy.Minimize(100 * objective), limits)
    program.solve(cvxpy.OSQP, eps_abs=1e-10, eps_rel=1e-10, max_iter=200_000, polishing=True)
    assert program.status == cvxpy.OPTIMAL
    return w.value


def make_problem(assets, seed, costs=False, **limits):
    random = np.random.default_rng(seed)
    covariance = estimate_covariance(factor_returns(120, assets, seed), "poet").matrix
    previous = random.normal(0, 0.2, assets) * (random.random(assets) < 0.6)
    trading = Trading(previous, random.uniform(0, 0.003, assets)) if costs else None
    mean, penalty = random.normal(0.006, 0.006, assets), random.uniform(0, 0.006, assets)
    return Problem(covariance, mean, penalty, trading, **limits)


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
        weights, expected = solve_exactly(problem), reference(problem)
        np.testing.assert_allclose(weights, expected, rtol=0, atol=1e-8)
        np.testing.assert_array_equal(weights == 0, np.abs(expected) < 1e-8)


def test_matches_cvxpy_with_more_assets_than_months():
    problem = make_problem(200, seed=9)
    weights = solve_exactly(problem)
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
        problem, remarks = make_problem(assets, seed, True, leverage=leverage, **limits), set()
        trading = Trading(problem.trading.previous / assets, problem.trading.cost, turnover)
        problem = replace(problem, mean=2 * problem.mean, trading=trading)
        assert problem.violation(solve_exactly(problem)) > 0.1
        weights = solve(problem, Covariance(problem.covariance), remarks)
        assert not remarks
        np.testing.assert_allclose(weights, solve_with_cvxpy(problem), rtol=0, atol=1e-7)


def test_a_budget_on_which_pivoting_cycles_is_met_by_a_price():
    problems = [make_problem(30, seed, budget=1.0, lower=0.0, upper=0.07) for seed in range(30)]
    problems = [replace(problem, mean=30 * problem.mean) for problem in problems]
    cycling = [problem for problem in problems if solve_exactly(problem) is None]
    assert cycling
    for problem in cycling[:3]:
        np.testing.assert_allclose(solve_within_budget(problem), reference(problem), atol=1e-8)


def test_fallback_gives_the_same_weights_and_is_not_silent(monkeypatch):
    problem, remarks = make_problem(40, seed=1), set()
    exact = solve(problem, Covariance(problem.covariance), remarks)
    assert not remarks
    monkeypatch.setattr(active_set, "_MOST_ROUNDS", 1)
    weights = solve(problem, Covariance(problem.covariance), remarks)
    assert remarks == {FALLBACK}
    np.testing.assert_allclose(weights, exact, atol=1e-7)
    np.testing.assert_array_equal(weights == 0, exact == 0)


def test_a_wrong_answer_fails_the_optimality_check(monkeypatch):
    real = active_set.dposv

    def inexact(*arguments, **keys):
        factor, solved, failed = real(*arguments, **keys)
        return factor, solved * 1.0001, failed

    monkeypatch.setattr(active_set, "dposv", inexact)
    assert solve_exactly(make_problem(20, seed=2)) is None
