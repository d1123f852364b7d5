"""A risk model from characteristics: Σ = XFX' + D. An asset needs no returns of its own.

Each month's returns are regressed on X: a constant, the centred ranks and the groups' dummies. F
is the covariance of the slopes, the factors' returns, and D holds the variances of the residuals.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from threadpoolctl import threadpool_limits

from halfwidth.core.arrays import Floats, Ints
from halfwidth.core.errors import InputError
from halfwidth.core.months import month_label
from halfwidth.data.panel import Panel
from halfwidth.portfolio.risk.covariance import NEGLIGIBLE, FactorCovariance
from halfwidth.portfolio.risk.design import Design

FACTOR_HALF_LIFE, SPECIFIC_HALF_LIFE = 36, 12  # months
_PRIOR_MONTHS = 6  # the weight of the median in a specific variance
_FEWEST_MONTHS = 12
_ASSETS_PER_FACTOR = 2  # with fewer, the factors would absorb the specific returns
_COLLINEAR = 1e-9
_MOST_LEVERAGE = 0.99  # an asset alone in its group has a residual of 0, which says nothing
_LEAST_SPECIFIC = 1e-8


@dataclass(frozen=True, eq=False)
class FactorRisk:
    """One month of the model, as known before it. It has the factors that have had a return."""

    factors: Ints  # positions in the design
    exposures: Floats  # assets × factors
    returns: Floats  # earlier months × factors; NaN where a factor had none
    specific: Floats

    def take(self, assets: Ints) -> Self:
        return replace(self, exposures=self.exposures[assets], specific=self.specific[assets])

    def factor_covariance(self, risk_free: Floats | None = None) -> Floats:
        """A factor's mean and variance are over its own months. With a rate, of raw returns."""
        returns = self.returns.copy()
        if risk_free is not None:
            returns[:, 0] += risk_free[-len(returns) :]
        decay = 0.5 ** (np.arange(len(returns))[::-1] / FACTOR_HALF_LIFE)
        weights = decay[:, None] * np.isfinite(returns)
        weights /= weights.sum(axis=0)
        known = np.nan_to_num(returns)
        scaled = (known - (weights * known).sum(axis=0)) * np.sqrt(weights)
        return np.asarray(scaled.T @ scaled)

    def covariance(self, risk_free: Floats | None = None) -> FactorCovariance:
        values, vectors = np.linalg.eigh(self.factor_covariance(risk_free))
        real = values >= NEGLIGIBLE * values[-1]
        roots = vectors[:, real] * np.sqrt(values[real].clip(min=0))
        return FactorCovariance(self.exposures @ roots, self.specific)


@dataclass(frozen=True, eq=False)
class CharacteristicsModel:
    design: Design
    first_month: int
    returns: Floats  # months × the design's factors; NaN where one had no return
    specific: dict[int, Floats]  # by test month, for the panel's rows of it

    @classmethod
    def fit(cls, panel: Panel, design: Design, months: range) -> Self:
        """Raises InputError if too few months before the test have enough assets."""
        first, specific = int(panel.month[0]), {}
        returns = np.full((max(months.stop - first, 0), len(design.factors)), np.nan)
        variances = _SpecificVariances(len(panel.assets))
        with threadpool_limits(1):  # the same bits on any number of cores
            for month in range(first, months.stop):
                rows = panel.rows(range(month, month + 1))
                codes, target = panel.asset[rows], panel.target[rows]
                before = variances.of(codes)
                if month in months:
                    specific[month] = before
                variances.age()
                if (has := np.isfinite(target)).any():
                    exposures = design.exposures(panel, rows)[has]
                    slopes, squares = _regress(design, exposures, target[has], 1 / before[has])
                    returns[month - first] = slopes
                    variances.add(codes[has], squares)
        fitted = np.isfinite(returns[: max(months.start - first, 0), 0]).sum()
        if fitted < _FEWEST_MONTHS:
            raise InputError(
                f"covariance.kind: characteristics needs {_FEWEST_MONTHS} months before "
                f"{month_label(months.start)} with {_ASSETS_PER_FACTOR} assets for each of its "
                f"{len(design.factors)} factors, and the data has {fitted}. List fewer in "
                "covariance.features and covariance.groups, or move schedule.first_test."
            )
        return cls(design, first, returns, specific)

    def at(self, panel: Panel, month: int) -> FactorRisk:
        """For all the month's assets."""
        past = self.returns[: month - self.first_month]
        factors = np.flatnonzero(np.isfinite(past).any(axis=0))
        exposures = self.design.exposures(panel, panel.rows(range(month, month + 1)))
        return FactorRisk(
            factors, exposures.take(factors, axis=1), past.take(factors, axis=1),
            self.specific[month].copy(),
        )  # fmt: skip

    def absorbed(self, panel: Panel, month: int, weights: Floats) -> Floats:
        """Portfolios × factors: the covariance of each one's specific return with the slopes.

        A slope is a portfolio's return too, and so holds some of the assets' specific returns.
        """
        rows, fitted = panel.rows(range(month, month + 1)), self.returns[month - self.first_month]
        absorbed, has = np.zeros((len(weights), len(fitted))), np.isfinite(panel.target[rows])
        if len(active := np.flatnonzero(np.isfinite(fitted))):
            exposures, precision = self.design.exposures(panel, rows)[has], 1 / self.specific[month]
            x, total = exposures.take(active, axis=1), precision[has].sum()
            sums = self.design.group_sums(exposures).take(active, axis=1)
            inverse = _inverse(x, precision[has] / total, sums)
            absorbed[:, active] = weights[:, has] @ x @ inverse / total
        return absorbed


class _SpecificVariances:
    """Each asset's weighted mean of squared residuals, shrunk to the median of the month's."""

    def __init__(self, assets: int) -> None:
        self._weight, self._sum = np.zeros(assets), np.zeros(assets)

    def of(self, codes: Ints) -> Floats:
        weight, total = self._weight[codes], self._sum[codes]
        known = (self._weight > 0) if not weight.any() else codes[weight > 0]
        means = self._sum[known] / self._weight[known]
        median = max(np.median(means), _LEAST_SPECIFIC) if len(means) else 1.0
        return np.asarray((total + _PRIOR_MONTHS * median) / (weight + _PRIOR_MONTHS))

    def age(self) -> None:
        self._weight *= 0.5 ** (1 / SPECIFIC_HALF_LIFE)
        self._sum *= 0.5 ** (1 / SPECIFIC_HALF_LIFE)

    def add(self, codes: Ints, squares: Floats) -> None:
        known = np.isfinite(squares)
        self._weight[codes[known]] += 1
        self._sum[codes[known]] += squares[known]


def _regress(
    design: Design, exposures: Floats, returns: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The slopes, and each squared residual over 1 − its leverage, which makes it unbiased."""
    slopes, squares = np.full(exposures.shape[1], np.nan), np.full(len(returns), np.nan)
    active = np.flatnonzero(exposures.any(axis=0))
    sums = design.group_sums(exposures).take(active, axis=1)
    if len(returns) < _ASSETS_PER_FACTOR * (len(active) - len(sums)):
        return slopes, squares
    x, weights = exposures.take(active, axis=1), weights / weights.sum()
    weighted = x * weights[:, None]
    inverse = _inverse(x, weights, sums)
    slopes[active] = inverse @ (returns @ weighted)
    leverage = np.einsum("ak,ak->a", x @ inverse, weighted)
    telling = leverage < _MOST_LEVERAGE
    squares[telling] = (returns - x @ slopes[active])[telling] ** 2 / (1 - leverage[telling])
    return slopes, squares


def _inverse(x: Floats, weights: Floats, sums: Floats) -> Floats:
    """Each column's dummies add up to the constant. With ``sums``, its groups average zero."""
    normal = (x * weights[:, None]).T @ x + sums.T @ sums
    return np.asarray(np.linalg.pinv(normal, _COLLINEAR, hermitian=True))
