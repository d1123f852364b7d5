"""Choosing the solver that a problem needs."""

import numpy as np

from halfwidth.core.arrays import Floats
from halfwidth.portfolio.risk.covariance import Covariance
from halfwidth.portfolio.solvers.convex import solve_with_cvxpy
from halfwidth.portfolio.solvers.priced_limits import solve_with_prices, solve_within_budget
from halfwidth.portfolio.solvers.problem import Problem

FALLBACK = "the active-set solver did not reach the optimum, so cvxpy solved the problem"
_ROUNDING = 1e-10


def solve(problem: Problem, covariance: Covariance, remarks: set[str]) -> Floats | None:
    """The optimum, or None if there are no feasible weights. A fallback joins ``remarks``."""
    bounded = np.isfinite(problem.lower) or np.isfinite(problem.upper)
    costly = problem.trading is not None and problem.trading.cost.any()
    if bounded or costly or problem.penalty.any():
        _ = covariance.cholesky  # a singular Σ has no one optimum, and this says so
        weights = solve_within_budget(problem)
    else:
        weights = _closed_form(problem, covariance)
    if weights is not None and problem.violation(weights) > _ROUNDING:
        weights = solve_with_prices(problem, weights)
    if weights is not None and problem.violation(weights) <= _ROUNDING:
        return weights
    remarks.add(FALLBACK)
    return solve_with_cvxpy(problem)


def _closed_form(problem: Problem, covariance: Covariance) -> Floats:
    weights = covariance.solve(problem.mean)
    if problem.budget is None:
        return weights
    least_variance = covariance.solve(np.ones(len(weights)))
    shortfall = problem.budget - weights.sum()
    return np.asarray(weights + shortfall * least_variance / least_variance.sum())
