"""By how much a portfolio's volatility in the covariance's window is multiplied, to meet a target.

Under ``scale: held_out`` that is a ratio measured on months held out of the window, times a
correction from the returns that the portfolio so scaled has earned since the test began.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from halfwidth.core.arrays import Floats
from halfwidth.portfolio.account import SCALE_RECORD, Holdings, Reference, Scale, ScaleRecord
from halfwidth.portfolio.asset_view import Reads
from halfwidth.portfolio.constraints import Constraints
from halfwidth.portfolio.errors import PortfolioError
from halfwidth.portfolio.limits import limited_problem
from halfwidth.portfolio.market import Market
from halfwidth.portfolio.remarks import NOT_HELD_OUT, remark
from halfwidth.portfolio.risk.held_out import held_out_ratio, in_sample_deviation

RATIO_MONTHS = 12  # for how long a ratio stands
_ASSETS_CHANGED = 0.1  # unless the number of assets, on which it depends, changes by this share
_HALF_LIFE_MONTHS = 24
_PRIOR_MONTHS = 6


@dataclass(frozen=True)
class TargetScaling:
    """How one strategy's view answers ``risk_aversion_for``."""

    held_out: bool = False
    record: ScaleRecord = field(default_factory=dict)
    multiplier: float = 1.0  # if not ``held_out``

    def risk_aversion(
        self, market: Market, mean: Floats, signs: Constraints, weights: Floats, target: float,
        reads: Reads,
    ) -> float:  # fmt: skip
        """``weights`` are the optimum at γ = 1. Scaled, they join ``reads`` as a Reference."""
        call = mean.tobytes(), signs, target
        if call in reads.references:
            scale = reads.references[call].scale
        else:
            limits = signs.long_only, signs.dollar_neutral
            turn = sum(each.scale.key[:2] == limits for each in reads.references.values())
            scale = Scale(*limits, turn, target, market.month, len(weights), self.multiplier)
            if self.held_out and weights.any():
                scale = self._held_out(scale, market, mean, signs, reads)
        if self.held_out:
            reads.inputs.add(SCALE_RECORD)
        covariance = market.covariance()
        if market.factor_risk is None:
            deviation = in_sample_deviation(market.past_returns, weights, covariance.matrix)
        else:  # its assets need have no past
            deviation = covariance.deviation(weights)
        gamma = float(deviation * np.sqrt(12) / target) * scale.multiplier or 1.0
        held = np.flatnonzero(weights)
        reads.references[call] = Reference(
            scale, Holdings(market.codes[held], weights[held] / gamma)
        )
        return gamma

    def _held_out(
        self, scale: Scale, market: Market, mean: Floats, signs: Constraints, reads: Reads
    ) -> Scale:
        earlier = self.record.get(scale.key, [])
        last = earlier[-1][0] if earlier else None
        if last and _still_stands(last, scale):
            scale = scale._replace(month=last.month, assets=last.assets, ratio=last.ratio)
        else:
            try:
                scale = scale._replace(ratio=_ratio(market, mean, signs))
            except PortfolioError as error:
                reads.remarks |= remark(NOT_HELD_OUT, [" ".join(str(error).split()).rstrip(".")])
                scale = scale._replace(ratio=last.ratio if last else 1.0)
        return scale._replace(correction=_correction(earlier))


def _ratio(market: Market, mean: Floats, signs: Constraints) -> float:
    """Strategies share the ratio. Its covariances would take several times the memory."""
    if market.factor_risk is not None:  # it has no window from which to hold months out
        return 1.0
    if (key := (mean.tobytes(), signs)) not in market.held_out_ratios:
        problem = limited_problem(market, mean, signs, Reads())
        market.held_out_ratios[key] = held_out_ratio(market.risk, market.past_returns, problem)
    return market.held_out_ratios[key]


def _still_stands(last: Scale, now: Scale) -> bool:
    changed = abs(now.assets - last.assets) > _ASSETS_CHANGED * last.assets
    return now.month - last.month < RATIO_MONTHS and not changed


def _correction(earlier: Sequence[tuple[Scale, float]]) -> float:
    """The weighted s.d. of the returns, over their target, that the ratio alone would have given.

    It is taken about their mean, or a high Sharpe ratio would count as risk.
    """
    returns = np.array([earned * each.correction / each.target for each, earned in earlier])
    returns *= np.sqrt(12)
    decay = 0.5 ** (np.arange(len(returns), -1, -1) / _HALF_LIFE_MONTHS)
    prior, weights = _PRIOR_MONTHS * decay[0], decay[1:]  # the prior: mean 0 and variance 1
    total = prior + weights.sum()
    mean = np.sum(weights * returns) / total
    variance = (prior * (1 + mean**2) + np.sum(weights * (returns - mean) ** 2)) / total
    return float(np.sqrt(variance))
