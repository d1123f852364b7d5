"""The part of the problem that is a sum over assets, whose minimum has a closed form."""

from dataclasses import dataclass

import numpy as np

from halfwidth.core.arrays import Bools, Floats
from halfwidth.portfolio.solvers.problem import ByAsset, Problem


@dataclass(frozen=True)
class Response:
    """Each asset's best weight. One that is not free rests at 0, its previous weight or a bound."""

    weights: Floats
    free: Bools


def respond(
    problem: Problem, stiffness: Floats, pull: Floats, penalty: ByAsset, cost: ByAsset
) -> Response:
    """Asset by asset, the w that minimises ½·stiffness·w² − pull·w plus its penalties and costs.

    The slope at zero is one thing for a long position and another for a short one. So solve as if
    it were long, and as if it were short: at most one of the answers has the sign assumed.
    """
    beyond = pull - stiffness * problem.previous
    long = _trade(problem, stiffness, beyond - penalty, cost)
    short = _trade(problem, stiffness, beyond + penalty + problem.borrow, cost)
    is_long, is_short = problem.previous + long > 0, problem.previous + short < 0
    trade = np.where(is_long, long, short)
    wanted = np.where(is_long | is_short, problem.previous + trade, 0.0)
    weights = np.minimum(np.maximum(wanted, problem.lower), problem.upper)
    at_zero = ~(is_long | is_short) & (penalty + problem.borrow > 0)
    at_previous = (weights == problem.previous) & (cost + problem.impact > 0)
    return Response(weights, (weights == wanted) & ~at_zero & ~at_previous)


def curvature(problem: Problem, response: Response) -> Floats:
    """The second derivative of the impact, for the free assets."""
    size = np.abs(response.weights - problem.previous)[response.free]
    impact = np.broadcast_to(problem.impact, len(response.free))[response.free]
    return np.asarray(0.75 * impact / np.sqrt(np.where(size > 0, size, 1.0)))


def _trade(problem: Problem, stiffness: Floats, pull: Floats, cost: ByAsset) -> Floats:
    """stiffness·|Δ| + 1.5·impact·√|Δ| = |pull| − cost is a quadratic in √|Δ|."""
    force = np.maximum(np.abs(pull) - cost, 0.0)
    if not np.any(problem.impact):
        return np.asarray(np.copysign(force / stiffness, pull))
    half = 0.75 * problem.impact
    root = force / np.maximum(half + np.sqrt(half * half + stiffness * force), 1e-300)
    return np.asarray(np.copysign(root * root, pull))
