"""Choosing the solver that a problem needs."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from halfwidth.core.arrays import Floats
from halfwidth.portfolio.solvers.convex import solve_with_cvxpy
from halfwidth.portfolio.solvers.newton import Solution, solve_exactly
from halfwidth.portfolio.solvers.problem import Problem, Tracking

FALLBACK = "the exact solver did not reach the optimum, so cvxpy solved the problem"
_ROUNDING = 1e-10
_MOST_FALLS = 12


class _GaveUp(Exception):
    pass


def solve(problem: Problem, remarks: set[str]) -> Floats | None:
    """The optimum, or None if there are no feasible weights. A fallback joins ``remarks``."""
    if np.any(problem.lower > problem.upper):
        return None
    try:
        weights = _closed_form(problem)
        if weights is None or problem.violation(weights) > _ROUNDING:
            weights = _iterate(problem)
        if problem.violation(weights) <= _ROUNDING * (1 + np.abs(weights).sum()):
            return weights
    except _GaveUp:
        pass
    if (found := solve_with_cvxpy(problem)) is not None:
        remarks.add(FALLBACK)
    return found


def _closed_form(problem: Problem) -> Floats | None:
    """Under the exposures that are fixed, and no other limit. None if it has costs or penalties."""
    if any(np.any(x) for x in (problem.penalty, problem.borrow, problem.cost, problem.impact)):
        return None
    exposures = problem.exposures
    fixed = exposures.least == exposures.most
    rows = exposures.loadings[fixed]
    solved = problem.covariance.solve(np.vstack([problem.mean, rows]).T)
    weights, by_price = solved[:, 0], solved[:, 1:]
    if not len(rows):
        return weights
    excess = rows @ weights - exposures.most[fixed]
    return np.asarray(weights - by_price @ np.linalg.lstsq(rows @ by_price, excess, 1e-11)[0])


def _iterate(problem: Problem) -> Floats:
    covariance, start = problem.covariance, None
    if covariance.sketch is not None:
        start = solve_exactly(replace(problem, covariance=covariance.sketch))
    solution, tracking = _exactly(problem, start), problem.tracking
    if tracking and covariance.deviation(solution.weights - tracking.index) > tracking.limit:
        return _within_tracking_error(problem, tracking, solution)
    return solution.weights


def _exactly(problem: Problem, start: Solution | None) -> Solution:
    if (solution := solve_exactly(problem, start)) is None:
        raise _GaveUp
    return solution


def _within_tracking_error(problem: Problem, tracking: Tracking, free: Solution) -> Floats:
    """A price on the tracking variance blends the objective with that variance.

    The error rises with the objective's share of the blend, almost in proportion.
    """
    towards_index, tried = problem.covariance.times(tracking.index), {1.0: free}

    def excess(share: float) -> float:
        if share not in tried:
            near = min(tried, key=lambda other: abs(other - share))
            terms = ("penalty", "borrow", "cost", "impact")
            blend = replace(
                problem,
                mean=share * problem.mean + (1 - share) * towards_index,
                **{name: share * getattr(problem, name) for name in terms},
            )
            start = Solution(tried[near].weights, tried[near].prices * share / near)
            tried[share] = _exactly(blend, start)
        over = problem.covariance.deviation(tried[share].weights - tracking.index) - tracking.limit
        return 0.0 if abs(over) <= 1e-3 * _ROUNDING else over

    high = 1.0
    for _ in range(_MOST_FALLS):
        low = high * tracking.limit / (tracking.limit + excess(high)) / 2
        if excess(low) <= 0:
            share = brentq(excess, low, high, xtol=1e-300, disp=False)
            excess(share)
            return tried[share].weights
        high = low
    raise _GaveUp
