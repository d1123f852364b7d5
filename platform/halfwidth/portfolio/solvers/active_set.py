"""The exact solver: guess which assets rest at a kink, solve for the others, correct the guess.

Apart from ½w'Σw, each asset's part of the objective is convex and piecewise linear, with kinks at
0, at its previous weight and at its bounds. An asset's state is 2j while it is free on its j-th
segment, and 2j + 1 while it rests at that segment's upper end. This is block principal pivoting.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg.lapack import dposv

from halfwidth.core.arrays import Floats, Ints
from halfwidth.portfolio.solvers.problem import Problem

_MOST_ROUNDS = 200
_PATIENCE = 5  # rounds without progress, before assets move one at a time
_FEWEST_RELEASED = 64
_ROUNDING = 1e-12
_OPTIMALITY = 1e-9


@dataclass(frozen=True)
class _Segments:
    edges: Floats  # assets × (segments + 1), from −∞ to ∞
    slopes: Floats  # assets × segments; infinite outside the bounds

    @classmethod
    def of(cls, problem: Problem) -> Self:
        kinks = np.sort(problem.kinks(), axis=1)
        kinks[:, 1:][kinks[:, 1:] == kinks[:, :-1]] = np.inf  # a repeated kink counts once
        far = np.full((len(kinks), 1), np.inf)
        edges = np.hstack([-far, np.sort(kinks, axis=1), far])
        return cls(edges, _slopes(problem, edges[:, :-1], side=1))


def solve_exactly(problem: Problem, start: Floats | None = None) -> Floats | None:
    """The optimum, ignoring any limit on leverage or turnover; None if it was not reached.

    ``start`` is a first guess, such as the optimum of a similar problem.
    """
    segments, assets = _Segments.of(problem), np.arange(len(problem.mean))
    if start is None:
        start = np.zeros(len(assets)) if problem.trading is None else problem.trading.previous
    guess = np.clip(start, problem.lower, problem.upper)[:, None]
    state = np.sum(segments.edges < guess, axis=1) + np.sum(segments.edges <= guess, axis=1) - 2
    fewest, stalled = len(assets) + 1, 0
    for _ in range(_MOST_ROUNDS):
        free = state % 2 == 0
        ends = segments.edges[assets, (state + 1) // 2], segments.edges[assets, state // 2 + 1]
        slopes = segments.slopes[assets, state // 2], segments.slopes[assets, (state + 1) // 2]
        solution = _solve_free(problem, np.flatnonzero(free), ends[0], slopes)
        if solution is None:
            return None
        weights, pull = solution
        slack = _ROUNDING * max(np.abs(weights).max(), _ROUNDING)
        crossed = np.where(free, _beyond(weights, *ends, slack), 0.0)
        pulled = np.where(free, 0.0, _beyond(pull, *slopes, _ROUNDING * _scale(problem, pull)))
        wrong = int(np.count_nonzero(crossed) + np.count_nonzero(pulled))
        if not wrong:
            for end in ends:
                weights = np.where(np.abs(weights - end) <= slack, end, weights)
            return weights if _is_optimal(problem, weights, pull) else None
        fewest, stalled = (wrong, 0) if wrong < fewest else (fewest, stalled + 1)
        state += _moves(problem, crossed, pulled, int(free.sum()), stalled > _PATIENCE)
    return None


def _slopes(problem: Problem, points: Floats, side: int) -> Floats:
    """The piecewise part's slope just above (side 1) or below (−1) assets × points."""

    def direction(kink: Floats | float) -> Floats:
        return np.where(points == kink, side, np.where(points > kink, 1.0, -1.0))

    slopes = problem.penalty[:, None] * direction(0.0)
    if problem.trading is not None:
        slopes += problem.trading.cost[:, None] * direction(problem.trading.previous[:, None])
    slopes[direction(problem.lower) < 0] = -np.inf
    slopes[direction(problem.upper) > 0] = np.inf
    return slopes


def _solve_free(
    problem: Problem, free: Ints, resting: Floats, slopes: tuple[Floats, Floats]
) -> tuple[Floats, Floats] | None:
    """The weights under this guess, and each asset's pull: mean − Σw − the budget's price."""
    weights = resting.copy()
    weights[free] = 0.0
    pull = problem.mean - problem.covariance @ weights if weights.any() else problem.mean
    if not len(free):
        return weights, pull - _price_at_rest(problem, weights, pull, slopes)
    rows = problem.covariance.take(free, axis=0)
    sides = np.column_stack([pull[free] - slopes[0][free], np.ones(len(free))])
    _, solved, failed = dposv(rows.take(free, axis=1).T, sides, lower=True, overwrite_a=True)
    if failed:
        return None
    price = 0.0
    if problem.budget is not None:
        price = (weights.sum() + solved[:, 0].sum() - problem.budget) / solved[:, 1].sum()
    weights[free] = solved[:, 0] - price * solved[:, 1]
    return weights, pull - weights[free] @ rows - price


def _price_at_rest(
    problem: Problem, weights: Floats, pull: Floats, slopes: tuple[Floats, Floats]
) -> float:
    """With no asset free the budget sets no price: choose one that frees assets if it must."""
    if problem.budget is None:
        return 0.0
    buys_below, sells_above = np.max(pull - slopes[1]), np.min(pull - slopes[0])
    shortfall = problem.budget - weights.sum()
    nudge = 1e-6 * (_scale(problem, pull) + problem.covariance[0, 0])
    if abs(shortfall) > _ROUNDING:
        price = buys_below - nudge if shortfall > 0 else sells_above + nudge
        return float(price) if np.isfinite(price) else 0.0
    finite = [price for price in (buys_below, sells_above) if np.isfinite(price)]
    return float(np.mean(finite))


def _beyond(values: Floats, lower: Floats, upper: Floats, slack: float) -> Floats:
    excess = values - np.clip(values, lower, upper)
    return np.where(np.abs(excess) > slack, excess, 0.0)


def _moves(problem: Problem, crossed: Floats, pulled: Floats, free: int, singly: bool) -> Ints:
    """Free the most strongly pulled first: the systems stay small, and most would return."""
    moves = np.sign(crossed + pulled).astype(np.intp)
    if singly:  # Murty's rule, which is slow but breaks cycles
        moves[: np.flatnonzero(moves)[-1]] = 0
        return moves
    candidates = np.flatnonzero(pulled)
    strength = np.abs(pulled[candidates]) / np.sqrt(problem.covariance.diagonal()[candidates])
    moves[candidates[np.argsort(-strength, kind="stable")[max(_FEWEST_RELEASED, free) :]]] = 0
    return moves


def _scale(problem: Problem, pull: Floats) -> float:
    """The size of the terms that a pull is the sum of."""
    budget = abs(problem.budget or 0.0) * problem.covariance[0, 0]
    return float(np.abs(problem.mean).max() + np.abs(pull).max() + budget)


def _is_optimal(problem: Problem, weights: Floats, pull: Floats) -> bool:
    """The Karush-Kuhn-Tucker conditions, from the weights alone and not from the guess."""
    gradient = problem.mean - problem.covariance @ weights
    if problem.budget is not None:
        if abs(weights.sum() - problem.budget) > _OPTIMALITY * (1 + np.abs(weights).sum()):
            return False
        gradient -= np.mean(gradient - pull)
    below, above = (_slopes(problem, weights[:, None], side)[:, 0] for side in (-1, 1))
    slack = _OPTIMALITY * _scale(problem, gradient)
    return bool(np.all((gradient >= below - slack) & (gradient <= above + slack)))
