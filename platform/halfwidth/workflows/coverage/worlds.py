"""The synthetic worlds: a return is α(x) + β(x)'f + noise, and the truth α(x) + β(x)'E[f]."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass

import numpy as np

from halfwidth.config.coverage import WorldKind
from halfwidth.core.arrays import Bools, Floats, Floats32, Ints
from halfwidth.core.digest import digest
from halfwidth.workflows.coverage.characteristics import (
    FLAG,
    LATE,
    draw_ranks,
    theme_scores,
    with_ties,
)
from halfwidth.workflows.coverage.history import History

# The Fama-French three factors in 2015-2017.
PAPER_MEANS = np.array([0.939, -0.045, -0.049]) / 100
PAPER_COVARIANCE = np.outer([2.983, 2.406, 2.625], [2.983, 2.406, 2.625]) * (
    np.array([[1, 0.215, 0.006], [0.215, 1, 0.310], [0.006, 0.310, 1]]) / 100**2
)
# A market factor and two long-short ones.
STOCK_MEANS = np.array([0.006, 0.002, 0.003])
STOCK_DEVIATIONS = np.array([0.045, 0.03, 0.03])

_PAPER_PERSISTENCE, _STOCK_PERSISTENCE = 0.7, 0.9
_TAIL_FREEDOM = 5
_GARCH_NEWS, _GARCH_MEMORY = 0.1, 0.85
_BURN_IN_MONTHS = 120
_MEAN_LIFE_MONTHS = 120
_MISSING_RETURNS = 0.02
_WIDE = ("wide_weak", "wide_strong")
_THEME_CORRELATION = 0.5
_STRONG_ALPHA = 4.0
_FLAG_PREMIUM, _LATE_PREMIUM = 0.003, 0.002
_SIGNAL_AT_FIRST, _SIGNAL_HALF_LIFE_MONTHS = 2.0, 120


@dataclass(frozen=True)
class SyntheticWorld:
    kind: WorldKind
    assets: int
    months: int  # with returns; one more is forecast
    characteristics: int
    autocorrelation: float = 0.0  # of the factors

    @property
    def identity(self) -> str:
        return digest(astuple(self))

    def draws(self, random: np.random.Generator) -> Iterator[History]:
        present = self._listings(random)
        month, asset = np.nonzero(present)
        persistence = _PAPER_PERSISTENCE if self.kind == "paper" else _STOCK_PERSISTENCE
        correlation = _THEME_CORRELATION if self.kind in _WIDE else 0.0
        ranks = draw_ranks(present, self.characteristics, persistence, correlation, random)
        if self.kind == "ties":
            ranks = with_ties(ranks, month)
        names = np.array([f"{number:08d}" for number in range(present.shape[1])])
        betas = paper_betas(ranks) if self.kind == "paper" else None
        while True:
            if betas is not None:
                truth, shocks = self._paper_returns(betas, month, asset, random)
            else:
                truth, shocks = self._stock_returns(ranks, month, random)
            if self.kind == "unbalanced":
                shocks[random.random(len(shocks)) < _MISSING_RETURNS] = np.nan
            yield History.of(names, month, asset, ranks, truth, shocks)

    def _listings(self, random: np.random.Generator) -> Bools:
        """Months × assets. An unbalanced market triples in size, and replaces those that leave."""
        months = self.months + 1
        if self.kind != "unbalanced":
            return np.ones((months, self.assets), bool)
        counts = np.linspace(self.assets / 3, self.assets, months).round().astype(int)
        leaves = random.random((months, self.assets)) < 1 / _MEAN_LIFE_MONTHS
        month, seat = np.nonzero(np.arange(self.assets) < counts[:, None])
        _, asset = np.unique(
            leaves.cumsum(0)[month, seat] * self.assets + seat, return_inverse=True
        )
        present = np.zeros((months, asset.max() + 1), bool)
        present[month, asset] = True
        return present

    def _paper_returns(
        self, betas: Floats, month: Ints, asset: Ints, random: np.random.Generator
    ) -> tuple[Floats, Floats]:
        surprises = random.standard_normal((self.months + 1, 3))
        surprises = surprises @ np.linalg.cholesky(PAPER_COVARIANCE).T
        truth = betas @ PAPER_MEANS
        # Half of the median asset's variance is noise.
        systematic = truth.var() + np.mean(np.sum(betas @ PAPER_COVARIANCE * betas, axis=1))
        scales = random.uniform(0.1, 0.9, self.assets)
        scales *= np.sqrt(systematic) / np.median(scales)
        noise = scales[asset] * random.standard_normal(len(asset))
        return truth, np.sum(betas * surprises[month], axis=1) + noise

    def _stock_returns(
        self, ranks: Floats32, month: Ints, random: np.random.Generator
    ) -> tuple[Floats, Floats]:
        drivers = theme_scores(ranks, 3) if self.kind in _WIDE else ranks
        alpha, betas, deviation = stock_structure(drivers)
        if self.kind == "wide_strong":
            alpha *= _STRONG_ALPHA
        if self.kind == "ties":
            alpha += _FLAG_PREMIUM * (ranks[:, FLAG] > 0.5)
            alpha += _LATE_PREMIUM * (2 * ranks[:, LATE] - 1)
        truth = np.zeros(len(ranks)) if self.kind == "no_premium" else alpha + betas @ STOCK_MEANS
        if self.kind == "decay":  # all but the market's premium fades
            left = _SIGNAL_AT_FIRST * 0.5 ** (month / _SIGNAL_HALF_LIFE_MONTHS)
            truth = STOCK_MEANS[0] + left * (truth - STOCK_MEANS[0])

        surprises, volatility = self._factor_surprises(random)
        noise = deviation * volatility[month] * self._innovations(random, len(ranks))
        return truth, np.sum(betas * (surprises * STOCK_DEVIATIONS)[month], axis=1) + noise

    def _factor_surprises(self, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Months × factors, of unit variance, and each month's volatility relative to the usual."""
        months = _BURN_IN_MONTHS + self.months + 1
        surprises = self._innovations(random, 3 * months).reshape(months, 3)
        variance = np.ones(months)
        news, memory = (_GARCH_NEWS, _GARCH_MEMORY) if self.kind == "fat_tails" else (0, 0)
        for now in range(1, months):
            variance[now] += news * (surprises[now - 1, 0] ** 2 - 1)
            variance[now] += memory * (variance[now - 1] - 1)
            surprises[now] *= np.sqrt(variance[now] * (1 - self.autocorrelation**2))
            surprises[now] += self.autocorrelation * surprises[now - 1]
        return surprises[_BURN_IN_MONTHS:], np.sqrt(variance[_BURN_IN_MONTHS:])

    def _innovations(self, random: np.random.Generator, count: int) -> Floats:
        if self.kind != "fat_tails":
            return random.standard_normal(count)
        return random.standard_t(_TAIL_FREEDOM, count) * float(np.sqrt(1 - 2 / _TAIL_FREEDOM))


def stock_structure(ranks: Floats | Floats32) -> tuple[Floats, Floats, Floats]:
    """Alpha, betas and the noise's standard deviation, from the first three characteristics."""
    first, second, third = 2 * ranks[:, :3].T.astype(np.float64) - 1
    alpha = 0.006 * first * third + 0.006 * (second**2 - 1 / 3) + 0.003 * np.sin(np.pi * third)
    return alpha, np.column_stack([1 + first / 2, -second / 2, third / 2]), 0.10 - 0.05 * second


def paper_betas(ranks: Floats32) -> Floats:
    """x1·x2, the mean of x², and the median of x."""
    count = ranks.shape[1]
    ordered = np.sort(ranks, axis=1)  # several times faster than np.median
    median = (ordered[:, (count - 1) // 2] + ordered[:, count // 2]) / 2
    squares = np.einsum("ij,ij->i", ranks, ranks) / count
    return np.column_stack([ranks[:, 0] * ranks[:, 1], squares, median]).astype(np.float64)
