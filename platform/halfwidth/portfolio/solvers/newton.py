"""The exact solver: Newton's method on the problem's dual.

Write Σ = C + D, with D the covariance's floor. Only C and the limits on sums tie the assets
together. Take C's gradient at a guess x in place of C, and charge a price for each such limit:
every asset's best weight then has a closed form (``separable``). The value that they reach is a
smooth concave function of x and the prices, and at its peak the weights are x, and optimal. A
Newton step is one linear solve on the assets that do not rest at a kink. Without impact the
function is piecewise quadratic, so the last step lands on the peak itself.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.optimize import nnls

from halfwidth.core.arrays import Floats
from halfwidth.portfolio.solvers.problem import Problem
from halfwidth.portfolio.solvers.separable import Response, curvature, respond

_MOST_STEPS, _VENTURED_STEPS = 300, 6
_PATIENCE = 3  # whole steps without a new best value, before steps are cut back
_MOST_HALVINGS = 60
# Limits may repeat each other, or have no free asset to act on. The damping fades as they are met.
_LEAST_DAMPING, _DAMPING = 1e-10, 1e-4
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Solution:
    weights: Floats
    prices: Floats  # of each finite limit on a sum


@dataclass(frozen=True)
class _Point:
    guess: Floats
    risk: Floats  # Σ times the guess
    prices: Floats
    response: Response
    use: Floats  # by how much the response breaks each limit
    lag: Floats  # C times the response less the guess: the dual's gradient in the guess


def solve_exactly(problem: Problem, start: Solution | None = None) -> Solution | None:
    """The optimum, ignoring any limit on tracking error; None if it was not reached.

    ``start`` is a first guess, such as the optimum of a similar problem.
    """
    dual = _Dual(problem, problem.covariance.floor)
    start = start or Solution(np.zeros(len(problem.mean)) + problem.previous, 0 * dual.limits)
    try:
        if (sketch := problem.covariance.sketch) is None:
            return _climb(dual, start)
        ventured, is_optimal = _venture(_Dual(problem, sketch.specific), start)
        return ventured if is_optimal else _climb(dual, ventured, start)
    except (RuntimeError, ValueError):  # from nnls, as the prices of infeasible limits explode
        return None


def _venture(dual: "_Dual", start: Solution) -> tuple[Solution, bool]:
    """A D above the floor finds the kinks sooner, but it vouches for no progress."""
    point = dual.at(start.weights, start.prices)
    for _ in range(_VENTURED_STEPS):
        point = dual.at(*dual.newton_step(point))
        if (weights := dual.optimum_at(point)) is not None:
            return Solution(weights, point.prices), True
    return Solution(point.guess, point.prices), False


def _climb(dual: "_Dual", *starts: Solution) -> Solution | None:
    best = point = max((dual.at(each.weights, each.prices) for each in starts), key=dual.value)
    highest, stalled = dual.value(best), 0
    for _ in range(_MOST_STEPS):
        whole = dual.at(*dual.newton_step(point))
        if (weights := dual.optimum_at(whole)) is not None:
            return Solution(weights, whole.prices)
        # Whole steps often lose ground at first and then arrive sooner, but they can cycle.
        if (value := dual.value(whole)) > highest:
            best = point = whole
            highest, stalled = value, 0 if stalled <= _PATIENCE else stalled
        elif (stalled := stalled + 1) < _PATIENCE:
            point = whole
        elif point is not best:
            point = best
        else:
            best = point = dual.best_between(point, whole)
            highest = dual.value(best)
    return None


class _Dual:
    """Every limit on a sum is one-sided here: the exposures' two ends, then Σ|w| and Σ|Δ|."""

    def __init__(self, problem: Problem, floor: Floats) -> None:
        self.problem, self.covariance = problem, problem.covariance
        self.floor, exposures = floor, problem.exposures
        ends = np.concatenate([exposures.most, -exposures.least])
        self.rows = np.vstack([exposures.loadings, -exposures.loadings])[np.isfinite(ends)]
        finite = np.isfinite(ends).reshape(2, -1)
        self.pairs = (finite.cumsum().reshape(2, -1) - 1)[:, finite.all(axis=0)]  # of two ends
        self.has_leverage = np.isfinite(problem.leverage)
        self.has_turnover = np.isfinite(problem.turnover)
        limits = np.concatenate([ends, [problem.leverage, problem.turnover]])
        self.limits = limits[np.isfinite(limits)]
        origins = (0.0, self.has_leverage), (problem.previous, self.has_turnover)
        self.origins = [origin for origin, is_limited in origins if is_limited]
        # How far a price would move each sum if all assets were free and uncorrelated.
        precision = 1 / self.covariance.variances
        reach = [*(self.rows**2 @ precision), *[precision.sum()] * len(self.origins)]
        self.reach = np.maximum(reach, 1e-300)

    def at(self, guess: Floats, prices: Floats) -> _Point:
        risk = self.covariance.times(guess)
        response = self._respond(self.floor, guess, risk, prices)
        gap = response.weights - guess
        lag = self.covariance.times(gap) - self.floor * gap
        return _Point(guess, risk, prices, response, self._use(response.weights), lag)

    def value(self, point: _Point) -> float:
        problem, weights = self.problem, point.response.weights
        gap, trade = weights - point.guess, np.abs(weights - problem.previous)
        own = problem.penalty * np.abs(weights) - problem.borrow * np.minimum(weights, 0.0)
        own += trade * (problem.cost + problem.impact * np.sqrt(trade)) - problem.mean * weights
        risk = (point.guess / 2 + gap) @ point.risk + gap @ (self.floor * gap) / 2
        return float(risk + own.sum() + point.prices @ point.use)

    def newton_step(self, point: _Point) -> tuple[Floats, Floats]:
        """The next guess and prices."""
        weights, free = point.response.weights.copy(), np.flatnonzero(point.response.free)
        signs = [np.sign(weights - origin)[free] for origin in self.origins]
        rows = np.vstack([self.rows[:, free], *signs])
        solved = sides = np.vstack([-point.lag[free], rows]).T
        if len(free):
            solved = self.covariance.solve_among(
                free, curvature(self.problem, point.response), sides
            )
        move, by_price, prices = solved[:, 0], solved[:, 1:], point.prices
        if len(prices):
            prices = self._prices(rows @ by_price, point.use + rows @ move, prices)
        weights[free] += move - by_price @ (prices - point.prices)
        return weights, prices

    def best_between(self, start: _Point, end: _Point) -> _Point:
        """Near the peak of the line between them, by the slope: values drown in rounding."""
        along, dearer = end.guess - start.guess, end.prices - start.prices

        def slope(point: _Point) -> float:
            return float(point.lag @ along + point.use @ dearer)

        first, low, high, found = slope(start), 0.0, 1.0, end
        if slope(end) >= 0:
            return end
        for _ in range(_MOST_HALVINGS):
            share = (low + high) / 2 if low else high / 4
            point = self.at(start.guess + share * along, start.prices + share * dearer)
            if (now := slope(point)) < 0:
                high = share
            else:
                low, found = share, point
                if now < first / 2 or high - low < high / 100:
                    break
        return found

    def optimum_at(self, point: _Point) -> Floats | None:
        """The guess, if it meets the Karush-Kuhn-Tucker conditions."""
        variances = self.covariance.variances
        weights = self._respond(variances, point.guess, point.risk, point.prices).weights
        terms = np.abs(self.problem.mean) + np.abs(point.risk)
        sizes = np.abs(weights) + np.abs(self.problem.previous) + terms / variances
        slack = _ROUNDING * sizes.max()
        if not np.abs(weights - point.guess).max() <= slack:
            return None
        weights = self.problem.at_kinks(point.guess, slack)
        missed = _missed(self._use(weights), point.prices)
        return weights if missed <= 10 * _ROUNDING * (1 + np.abs(weights).sum()) else None

    def _respond(self, stiffness: Floats, guess: Floats, risk: Floats, prices: Floats) -> Response:
        problem, linear = self.problem, len(self.rows)
        pull = problem.mean - risk + stiffness * guess - prices[:linear] @ self.rows
        penalty = problem.penalty + prices[linear] if self.has_leverage else problem.penalty
        cost = problem.cost + prices[-1] if self.has_turnover else problem.cost
        return respond(problem, stiffness, pull, penalty, cost)

    def _use(self, weights: Floats) -> Floats:
        sizes = [np.abs(weights - origin).sum() for origin in self.origins]
        return np.asarray(np.concatenate([self.rows @ weights, sizes]) - self.limits)

    def _prices(self, response: Floats, use: Floats, prices: Floats) -> Floats:
        """Those of zero or more at which no limit is broken, and a priced one is just met."""
        scale = self.reach**-0.5
        damping = _LEAST_DAMPING + _DAMPING * min(_missed(use, prices), 1.0)
        matrix = response * np.outer(scale, scale) + damping * np.eye(len(prices))
        factor = dpotrf(matrix)[0]
        target = factor @ (prices / scale) + dtrtrs(factor, use * scale, trans=1)[0]
        prices = scale * nnls(factor, target, maxiter=30 * len(prices))[0]
        prices[self.pairs] -= prices[self.pairs].min(axis=0)  # or both could drift up together
        return prices


def _missed(use: Floats, prices: Floats) -> float:
    """The most by which a limit is broken, or a priced one is slack."""
    return float(np.where(prices > 0, np.abs(use), use).max(initial=0.0))
