"""From a strategy's constraints to the limits of one month's problem."""

from dataclasses import replace

import numpy as np

from halfwidth.core.arrays import Bools, Floats
from halfwidth.core.names import normalise
from halfwidth.portfolio import remarks
from halfwidth.portfolio.account import Holdings
from halfwidth.portfolio.asset_view import COLUMN, RANK, Reads
from halfwidth.portfolio.constraints import Constraints
from halfwidth.portfolio.costs.by_asset import IMPACT_COSTS
from halfwidth.portfolio.errors import PortfolioError
from halfwidth.portfolio.exposures import MARKET, index_weights
from halfwidth.portfolio.market import Market
from halfwidth.portfolio.rounding import RELATIVE_ROUNDING, without_noise
from halfwidth.portfolio.solvers.problem import Exposures, Problem, Tracking

NO_VOLUME = "max_participation needs the capital and the volumes. Give them in costs.impact."
_LEAST_COVERED = 0.99  # of an index's weight


def limited_problem(
    market: Market,
    mean: Floats,
    constraints: Constraints,
    reads: Reads,
    *,
    fully_invested: bool = False,
    raw_returns: bool = False,
) -> Problem:
    """Mean-variance at γ = 1, under the limits that do not depend on the previous weights."""
    assets, cap = len(mean), constraints.max_weight or np.inf
    index = None
    if constraints.relative_to is not None:
        index = index_weights(market.listing.columns, constraints.relative_to)
        reads.inputs.add(COLUMN + normalise(constraints.relative_to))
    parts, unknown = _exposures(market, constraints, index, reads)
    if fully_invested or constraints.dollar_neutral:
        parts.append(Exposures.equal(np.ones((1, assets)), float(fully_invested)))
    exposures = Exposures.join(parts, assets)
    signal = without_noise(
        mean,
        dollar_neutral=constraints.dollar_neutral,
        long_only=constraints.long_only and not fully_invested,
    )
    if constraints.exposures and _is_all_exposure(signal, exposures, ~unknown):
        if np.ptp(signal):  # an equal mean, as of least variance, is no forecast
            reads.remarks.add(remarks.NEUTRALISED)
        signal = np.zeros(assets)
    tracking = None
    if index is not None and constraints.max_tracking_error is not None:
        own = _rescaled(index[market.places], reads)
        tracking = Tracking(own, constraints.max_tracking_error / np.sqrt(12))
    reads.covariance = market.covariance(raw_returns)
    return Problem(
        reads.covariance,
        signal,
        exposures,
        lower=np.where(unknown | constraints.long_only, 0.0, -cap),
        upper=np.where(unknown, 0.0, cap),
        leverage=constraints.max_leverage or np.inf,
        tracking=tracking,
    )


def within_turnover(
    problem: Problem, market: Market, held: Holdings, limit: float, invested: bool, reads: Reads
) -> Problem:
    forced = held.outside(market.codes)
    if invested and limit < 1 and not held.total:
        reads.remarks.add(remarks.TURNOVER_WAIVED)
        return problem
    if forced > limit:
        raise PortfolioError(
            f"the constraints are infeasible: closing the positions that left the universe "
            f"takes a turnover of {forced:.3g}, above max_turnover: {limit:g}. Raise it."
        )
    return replace(problem, turnover=limit - forced)


def within_volume(
    problem: Problem, market: Market, held: Holdings, share: float, reads: Reads
) -> Problem:
    """Where a position has drifted too far past its own limit to be brought back, that wins."""
    reads.inputs.add(IMPACT_COSTS)
    if not np.isfinite(room := share * market.costs.volume).all():
        raise PortfolioError(NO_VOLUME)
    lowest, highest = problem.previous - room, problem.previous + room
    if held.outside(market.codes) or np.any((lowest > problem.upper) | (highest < problem.lower)):
        reads.remarks.add(remarks.FORCED_TRADES)
    lower, upper = (np.clip(end, problem.lower, problem.upper) for end in (lowest, highest))
    return replace(problem, lower=lower, upper=upper)


def _exposures(
    market: Market, constraints: Constraints, index: Floats | None, reads: Reads
) -> tuple[list[Exposures], Bools]:
    """The limits, and the assets that cannot be held because an exposure of theirs is unknown."""
    parts, unknown = [], np.zeros(len(market.codes), bool)
    for name, least, most in constraints.exposures:
        kind, key = market.listing.resolve(name)
        reads.inputs.add({"beta": MARKET, "rank": RANK + key}.get(kind, COLUMN + key))
        values = market.listing.values(kind, key)
        if kind == "group":
            groups = np.unique(values, return_inverse=True)[1]
            present = np.unique(own := groups[market.places])
            rows = (present[:, None] == own).astype(np.float64)
            centre = np.zeros(len(present))
            if index is not None:
                centre = _rescaled(np.bincount(groups, index)[present].astype(np.float64), reads)
        else:
            known = np.isfinite(values)
            if not known[market.places].any():
                raise PortfolioError(f"constraints: no asset of its universe has a {name!r}.")
            unknown |= ~known[market.places]
            reads.remarks |= remarks.remark(
                remarks.UNKNOWN_EXPOSURE, [] if known[market.places].all() else [repr(name)]
            )
            rows, centre = np.nan_to_num(values[None, market.places]), np.zeros(1)
            if index is not None:
                centre += _rescaled(index[known], reads) @ values[known]
        unit = np.abs(rows).max() or 1.0  # a column may hold billions
        ends = -np.inf if least is None else least, np.inf if most is None else most
        parts.append(Exposures(rows / unit, *((centre + end) / unit for end in ends)))
    return parts, unknown


def _rescaled(weights: Floats, reads: Reads) -> Floats:
    """The part of an index that can be measured stands for the whole."""
    if not (covered := weights.sum()):
        raise PortfolioError("constraints.relative_to: no asset of its universe is in the index.")
    if covered < _LEAST_COVERED:
        reads.remarks.add(remarks.PART_OF_INDEX)
    return np.asarray(weights / covered)


def _is_all_exposure(mean: Floats, exposures: Exposures, assets: Bools) -> bool:
    """Whether the fixed exposures leave only rounding error, which a target would scale up."""
    rows = exposures.loadings[exposures.least == exposures.most][:, assets].T
    if not rows.size or not (own := mean[assets]).any():
        return False
    rest = own - rows @ np.linalg.lstsq(rows, own)[0]
    return bool(np.abs(rest).max() <= RELATIVE_ROUNDING * np.abs(own).max())
