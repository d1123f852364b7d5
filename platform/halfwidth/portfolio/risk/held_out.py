"""How much calmer an optimised portfolio looks in the months that its covariance was fitted to."""

from dataclasses import replace
from math import ceil

import numpy as np

from halfwidth.core.arrays import Floats
from halfwidth.portfolio.errors import PortfolioError
from halfwidth.portfolio.risk.model import RiskModel
from halfwidth.portfolio.rounding import RELATIVE_ROUNDING
from halfwidth.portfolio.solvers.optimise import solve
from halfwidth.portfolio.solvers.problem import Problem

BLOCKS = 5
_FEWEST_MONTHS = 4


def in_sample_deviation(returns: Floats, weights: Floats, sigma: Floats) -> float:
    """The s.d. of the portfolio's monthly returns."""
    deviation = (returns @ weights).std(ddof=1)
    if deviation < RELATIVE_ROUNDING * np.abs(weights) @ np.sqrt(sigma.diagonal()):
        deviation = np.sqrt(weights @ sigma @ weights)  # a perfect hedge leaves only rounding
    return float(deviation)


def held_out_ratio(risk: RiskModel, returns: Floats, problem: Problem) -> float:
    """The mean-variance portfolio's volatility out of sample over that in sample, by blocks.

    The portfolio must not be cash. Raises PortfolioError if the window cannot spare a block.
    """
    months, assets = returns.shape
    if months < _FEWEST_MONTHS:
        raise PortfolioError(f"it has fewer than {_FEWEST_MONTHS} months")
    standardised = []
    for block in np.array_split(np.arange(months), _blocks(risk, months, assets)):
        rest = np.delete(returns, block, axis=0)
        if not np.ptp(rest, axis=0).all():
            raise PortfolioError("without them, an asset's return never changes")
        covariance = risk.estimate(rest)
        weights = solve(replace(problem, covariance=covariance), set())
        if weights is None or not weights.any():
            raise PortfolioError("without them, the solver found no portfolio")
        deviation = in_sample_deviation(rest, weights, covariance.matrix)
        standardised.append(returns[block] @ weights / deviation)
    return float(np.concatenate(standardised).std(ddof=1))


def _blocks(risk: RiskModel, months: int, assets: int) -> int:
    """An estimate that is not regularised rests on the months in excess of the assets.

    A block then takes its share of those alone, or the rest would be singular or nearly so.
    """
    spare = months if risk.is_regularised or assets >= months else months - assets
    return min(ceil(BLOCKS * months / spare), months)
