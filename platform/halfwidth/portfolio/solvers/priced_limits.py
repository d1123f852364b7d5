"""Limits that tie the assets together, met by putting a price on them.

A limit on Σ|w| acts as a further penalty on every asset, and one on Σ|w − previous| as a further
cost. Use falls as the price rises, and the optimum is where it just meets the limit. So the exact
solver serves here too, at a fraction of a general solver's time.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from halfwidth.core.arrays import Floats
from halfwidth.portfolio.solvers.active_set import solve_exactly
from halfwidth.portfolio.solvers.problem import Problem

_ROUNDING = 1e-11
_MOST_RISES = 10
_MOST_STEPS = 60


class _GaveUp(Exception):
    pass


def solve_within_budget(problem: Problem, start: Floats | None = None) -> Floats | None:
    """``solve_exactly``, which can cycle where a budget leaves few assets free of their bounds.

    Without the budget it does not. So a price on Σw, lowering every mean alike, finds it a start.
    """
    weights, budget = solve_exactly(problem, start), problem.budget
    if weights is not None or budget is None:
        return weights

    def excess(price: float) -> float:
        nonlocal start
        start = solve_exactly(replace(problem, mean=problem.mean - price, budget=None), start)
        if start is None:
            raise _GaveUp
        over = float(start.sum()) - budget
        return 0.0 if abs(over) <= _ROUNDING else over

    step = float(np.abs(problem.mean).mean() + problem.covariance.diagonal().mean()) / 4
    try:
        near, side = 0.0, 1.0 if excess(0.0) > 0 else -1.0
        for far in (side * step * 2**rise for rise in range(2 * _MOST_RISES)):
            if side * excess(far) <= 0:
                excess(_root(excess, near, far))
                return solve_exactly(problem, start)
            near = far
    except _GaveUp:
        pass
    return None


def solve_with_prices(problem: Problem, free: Floats) -> Floats | None:
    """``free`` is the optimum without the two limits. None if no price was found to meet them."""
    trading, latest = problem.trading, None
    held = free if trading is None else np.abs(free) + np.abs(trading.previous)
    usual = float(np.mean(np.abs(problem.mean) + np.abs(problem.covariance @ held))) / 4

    def at(penalty: float, cost: float) -> Floats:
        nonlocal latest
        if not penalty and not cost:
            return free
        dearer = trading and replace(trading, cost=trading.cost + cost)
        priced = replace(problem, penalty=problem.penalty + penalty, trading=dearer)
        latest = solve_within_budget(priced, latest)
        if latest is None:
            raise _GaveUp
        return latest

    def within_leverage(cost: float) -> Floats:
        return _meet(lambda penalty: at(penalty, cost), 0.0, problem.leverage, usual)

    try:
        if trading is None:
            return within_leverage(0.0)
        return _meet(within_leverage, trading.previous, trading.limit, usual)
    except _GaveUp:
        return None


def _meet(
    solve: Callable[[float], Floats], origin: Floats | float, limit: float, guess: float
) -> Floats:
    """The solution at the least price that keeps Σ|w − origin| within the limit."""
    tried: dict[float, Floats] = {}

    def excess(price: float) -> float:
        if price not in tried:
            tried[price] = solve(price)
        over = float(np.abs(tried[price] - origin).sum()) - limit
        return 0.0 if abs(over) <= _ROUNDING else over

    if excess(0.0) <= 0:
        return tried[0.0]
    low = 0.0
    for high in (guess * 4**rise for rise in range(_MOST_RISES)):
        if excess(high) <= 0:
            price = _root(excess, low, high)
            if excess(price) == 0:
                return tried[price]
            break
        low = high
    raise _GaveUp


def _root(excess: Callable[[float], float], one_end: float, other_end: float) -> float:
    """The function is piecewise linear, so Brent's method lands on the root itself."""
    from scipy.optimize import brentq

    return float(brentq(excess, one_end, other_end, xtol=1e-300, maxiter=_MOST_STEPS, disp=False))
