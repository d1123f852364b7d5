"""The general solver, for what the exact one gives up. It alone calls a problem infeasible."""

import warnings
from typing import Any

import numpy as np

from halfwidth.core.arrays import Floats
from halfwidth.portfolio.errors import PortfolioError
from halfwidth.portfolio.solvers.problem import Problem

_TOLERANCES = {
    **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-13),
    **dict.fromkeys(("reduced_tol_gap_abs", "reduced_tol_gap_rel", "reduced_tol_feas"), 1e-8),
}
_AT_REST = 1e-8
_MOST_VIOLATION = 1e-7


def solve_with_cvxpy(problem: Problem) -> Floats | None:
    """The optimum; None if no weights meet the limits."""
    import cvxpy

    weights = cvxpy.Variable(len(problem.mean))
    program = cvxpy.Problem(
        cvxpy.Minimize(_objective(cvxpy, problem, weights)), _limits(cvxpy, problem, weights)
    )
    try:
        with warnings.catch_warnings():
            # "Inaccurate" here means within the reduced tolerances, which are Clarabel's usual.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            try:
                program.solve(solver=cvxpy.CLARABEL, max_threads=1, **_TOLERANCES)
            except cvxpy.SolverError:  # it can stall on the last digits
                program.solve(solver=cvxpy.CLARABEL, max_threads=1, warm_start=False)
    except cvxpy.SolverError as error:
        raise PortfolioError(f"cvxpy could not solve the problem: {error}") from error
    if program.status in (cvxpy.INFEASIBLE, cvxpy.INFEASIBLE_INACCURATE):
        return None
    if program.status not in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE):
        raise PortfolioError(f"cvxpy could not solve the problem: it ended as {program.status}.")
    solution = _at_kinks(problem, np.asarray(weights.value))
    violation = problem.violation(solution)
    if not violation <= _MOST_VIOLATION * (1 + np.abs(solution).sum()):
        raise PortfolioError(f"cvxpy's weights break a constraint by {violation:.2g}.")
    return solution


def _objective(cvxpy: Any, problem: Problem, weights: Any) -> Any:
    objective = cvxpy.quad_form(weights, problem.covariance, assume_PSD=True) / 2
    objective -= problem.mean @ weights
    if problem.penalty.any():
        objective += problem.penalty @ cvxpy.abs(weights)
    if problem.trading is not None and problem.trading.cost.any():
        objective += problem.trading.cost @ cvxpy.abs(weights - problem.trading.previous)
    return objective / problem.covariance.diagonal().mean()  # monthly variances are tiny


def _limits(cvxpy: Any, problem: Problem, weights: Any) -> list[Any]:
    limits = []
    if problem.budget is not None:
        limits.append(cvxpy.sum(weights) == problem.budget)
    if np.isfinite(problem.lower):
        limits.append(weights >= problem.lower)
    if np.isfinite(problem.upper):
        limits.append(weights <= problem.upper)
    if np.isfinite(problem.leverage):
        limits.append(cvxpy.norm1(weights) <= problem.leverage)
    if problem.trading is not None and np.isfinite(problem.trading.limit):
        limits.append(cvxpy.norm1(weights - problem.trading.previous) <= problem.trading.limit)
    return limits


def _at_kinks(problem: Problem, weights: Floats) -> Floats:
    """An interior-point method stops just short of a kink, and a zero must be exact."""
    near = _AT_REST * max(np.abs(weights).max(), 0.01)
    for kink in problem.kinks().T[::-1]:  # 0 comes last, and so wins
        weights = np.where(np.abs(weights - kink) <= near, kink, weights)
    return np.clip(weights, problem.lower, problem.upper)
