"""Made-up optimisation problems, and their optimum by a program that is written out here."""

import cvxpy
import numpy as np

from halfwidth.portfolio.solvers.problem import Exposures, Problem, Tracking
from support.markets import estimate_covariance, factor_returns


def make_problem(assets, seed, costs=False, budget=None, kind="poet", **limits):
    random = np.random.default_rng(seed)
    returns = factor_returns(120, assets, seed)
    covariance = estimate_covariance(returns, "poet" if kind == "factors" else kind)
    if kind == "factors":
        covariance = covariance.sketch or covariance
    previous = random.normal(0, 0.2, assets) * (random.random(assets) < 0.6)
    terms = {"previous": previous, "cost": random.uniform(0, 0.003, assets)} if costs else {}
    mean, penalty = random.normal(0.006, 0.006, assets), random.uniform(0, 0.006, assets)
    exposures = Exposures.equal(np.ones((int(budget is not None), assets)), budget or 0.0)
    return Problem(covariance, mean, exposures, penalty, **terms | limits)


def mixed_problem(seed):
    """Each cost and each limit is there by chance. Small positions in all the assets meet them."""
    random = np.random.default_rng([seed, 1])
    assets, has = int(random.choice([2, 5, 12, 30, 70])), iter(random.random(12) < 0.4)
    kind = random.choice(["poet", "factors", "ledoit_wolf", "sample"])
    base, inside = make_problem(assets, seed, kind=str(kind)), random.dirichlet(np.ones(assets))
    previous = (inside + random.normal(0, 1 / assets, assets)) * (random.random(assets) < 0.7)
    groups = 1.0 * (np.arange(3)[:, None] == random.integers(0, 3, assets))
    number, ones = random.normal(0, 0.3, (1, assets)), np.ones((1, assets))
    parts = [
        Exposures.equal(ones, 1.0),
        Exposures.equal(groups, groups @ inside),
        Exposures(number, number @ inside - 0.02, number @ inside + 0.05),
    ]
    terms = {
        "penalty": base.penalty,
        "borrow": random.uniform(0, 0.004, assets),
        "cost": random.uniform(0, 0.003, assets),
        "impact": random.lognormal(-5, 1.5, assets),
        "lower": 0.0,
        "upper": 1.5 * inside.max(),
        "leverage": 1.3,
        "turnover": 1.2 * np.abs(inside - previous).sum(),
        "tracking": Tracking(inside, 0.01),
    }
    return Problem(
        base.covariance,
        base.mean * random.choice([0.0, 0.1, 1.0, 10.0], p=[0.1, 0.3, 0.4, 0.2]),
        Exposures.join([part for part in parts if next(has)], assets),
        previous=previous,
        **{name: value for name, value in terms.items() if next(has)},
    )


def loss(problem, w):
    """A cvxpy expression, whose ``value`` is a number if ``w`` is an array."""
    w = w if isinstance(w, cvxpy.Variable) else cvxpy.Constant(w)
    trade, ones = cvxpy.abs(w - problem.previous), np.ones(len(problem.mean))
    total = cvxpy.quad_form(w, problem.covariance.matrix, assume_PSD=True) / 2 - problem.mean @ w
    total += (ones * problem.penalty) @ cvxpy.abs(w) + (ones * problem.cost) @ trade
    if np.any(problem.borrow):
        total += (ones * problem.borrow) @ cvxpy.pos(-w)
    return total + (ones * problem.impact) @ trade**1.5 if np.any(problem.impact) else total


def reference(problem):
    w, sums = cvxpy.Variable(len(problem.mean)), problem.exposures
    ends = [
        (-w, -problem.lower),
        (w, problem.upper),
        (cvxpy.norm1(w), problem.leverage),
        (cvxpy.norm1(w - problem.previous), problem.turnover),
    ]
    limits = [value <= most for value, most in ends if np.isfinite(most)]
    for row, least, most in zip(sums.loadings, sums.least, sums.most, strict=True):
        limits += [row @ w == most] if least == most else [row @ w >= least, row @ w <= most]
    if problem.tracking:
        root = np.linalg.cholesky(problem.covariance.matrix).T
        limits.append(cvxpy.norm(root @ (w - problem.tracking.index)) <= problem.tracking.limit)
    program = cvxpy.Problem(cvxpy.Minimize(100 * loss(problem, w)), limits)
    if problem.tracking or np.any(problem.impact):
        program.solve(cvxpy.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    else:
        program.solve(cvxpy.OSQP, eps_abs=1e-10, eps_rel=1e-10, max_iter=200_000, polishing=True)
    assert program.status in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE)
    return w.value
