"""The general solver, for what the exact one gives up. It alone calls a problem infeasible."""

import warnings
from typing import Any

import numpy as np

from halfwidth.core.arrays import Floats
from halfwidth.portfolio.errors import PortfolioError
from halfwidth.portfolio.risk.covariance import Covariance, FactorCovariance
from halfwidth.portfolio.solvers.problem import ByAsset, Problem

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
    # An interior-point method stops just short of a kink, and a zero must be exact.
    found = np.asarray(weights.value)
    solution = problem.at_kinks(found, _AT_REST * max(np.abs(found).max(), 0.01))
    violation = problem.violation(solution)
    if not violation <= _MOST_VIOLATION * (1 + np.abs(solution).sum()):
        raise PortfolioError(f"cvxpy's weights break a constraint by {violation:.2g}.")
    return solution


def _objective(cvxpy: Any, problem: Problem, weights: Any) -> Any:
    trades = cvxpy.abs(weights - problem.previous)
    terms = [
        (problem.penalty, cvxpy.abs(weights)),
        (problem.borrow, cvxpy.neg(weights)),
        (problem.cost, trades),
        (problem.impact, cvxpy.power(trades, 1.5)),
    ]
    objective = _variance(cvxpy, problem.covariance, weights) / 2 - problem.mean @ weights
    objective += sum(cvxpy.sum(cvxpy.multiply(rate, x)) for rate, x in terms if np.any(rate))
    return objective / problem.covariance.variances.mean()  # monthly variances are tiny


def _variance(cvxpy: Any, covariance: Covariance, weights: Any) -> Any:
    if isinstance(covariance, FactorCovariance):
        own = cvxpy.multiply(np.sqrt(covariance.specific), weights)
        return cvxpy.sum_squares(cvxpy.hstack([weights @ covariance.loadings, own]))
    return cvxpy.quad_form(weights, covariance.matrix, assume_PSD=True)


def _limits(cvxpy: Any, problem: Problem, weights: Any) -> list[Any]:
    exposures, tracking = problem.exposures, problem.tracking
    limits = _between(weights, problem.lower, problem.upper)
    if len(exposures.loadings):
        limits += _between(exposures.loadings @ weights, exposures.least, exposures.most)
    if np.isfinite(problem.leverage):
        limits.append(cvxpy.norm1(weights) <= problem.leverage)
    if np.isfinite(problem.turnover):
        limits.append(cvxpy.norm1(weights - problem.previous) <= problem.turnover)
    if tracking is not None:
        variance = _variance(cvxpy, problem.covariance, weights - tracking.index)
        limits.append(variance / tracking.limit**2 <= 1)
    return limits


def _between(values: Any, least: ByAsset, most: ByAsset) -> list[Any]:
    low, high = (np.broadcast_to(each, values.shape) for each in (least, most))
    fixed = low == high
    above, below = np.isfinite(low) & ~fixed, np.isfinite(high) & ~fixed
    limits = [values[fixed] == low[fixed]] if fixed.any() else []
    limits += [values[above] >= low[above]] if above.any() else []
    return limits + ([values[below] <= high[below]] if below.any() else [])
