"""The size and power of a sweep's SPA test, by simulation: ``python scripts/spa_study.py``."""

import argparse
import math
from dataclasses import dataclass

import numpy as np

from halfwidth.core.arrays import Floats
from halfwidth.evaluate.spa import Pair, SpaTest

LEVEL = 0.05


@dataclass(frozen=True)
class Search:
    """Strategies with the benchmark's annual Sharpe ratio, but for the first one's ``lead``.

    They correlate 0.7 with each other and 0.45 with the benchmark, and have from a quarter to four
    times its volatility.
    """

    months: int = 240
    strategies: int = 20
    sharpe: float = 0.5
    lead: float = 0.0
    fat_tails: bool = True  # Student's t with 5 degrees of freedom
    persistent: bool = False  # autocorrelation of 0.2, and spells of high volatility
    skewed: bool = False  # the strategies crash, and the benchmark does not
    invested: float = 1.0  # the share of months in which the strategies are not in cash
    staggered: bool = False  # a third each start at once, a third of the way and two thirds

    def draw(self, random: np.random.Generator) -> list[Pair]:
        shocks = self._shocks(random)
        market, style, own = shocks[:, :1], shocks[:, 1:2], shocks[:, 2:]
        noise = 0.45 * market + math.sqrt(0.7 - 0.45**2) * style + math.sqrt(0.3) * own
        mean = self.sharpe / math.sqrt(12)
        noise[:, 0] += self.lead / math.sqrt(12)
        premium = mean / math.sqrt(self.invested - mean**2 * (1 - self.invested))  # the same ratio
        returns = 0.04 * (premium + noise) * 4 ** random.uniform(-1, 1, self.strategies)
        if self.invested < 1:
            returns *= random.random((self.months, 1)) < self.invested
        benchmark, months = 0.04 * (mean + market[:, 0]), np.arange(self.months)
        starts = [self.staggered * (at % 3) * self.months // 3 for at in range(self.strategies)]
        return [Pair(months[s:], returns[s:, at], benchmark[s:]) for at, s in enumerate(starts)]

    def _shocks(self, random: np.random.Generator) -> Floats:
        """Uncorrelated columns, each with a mean of 0 and a variance of 1."""
        shocks = random.standard_normal((self.months, self.strategies + 2))
        if self.skewed:
            shocks[:, 1] = 1 - random.exponential(size=self.months)
        if self.fat_tails:
            shocks *= np.sqrt(3 / random.chisquare(5, (self.months, 1)))
        if self.persistent:
            spells = _autoregress(random.standard_normal((self.months, 1)), 0.9)
            shocks = _autoregress(shocks * np.exp(0.3 * spells - 0.3**2), 0.2)
        return shocks


def _autoregress(shocks: Floats, rho: float) -> Floats:
    series = shocks.copy()
    for month in range(1, len(series)):
        series[month] = rho * series[month - 1] + math.sqrt(1 - rho**2) * shocks[month]
    return series


def rejection_rate(search: Search, samples: int, replicates: int) -> float:
    random = np.random.default_rng(0)
    tests = (SpaTest(search.draw(random), seed=n, replicates=replicates) for n in range(samples))
    return sum(bool(test.winners(LEVEL)) for test in tests) / samples


SEARCHES = {
    "Normal returns": Search(fat_tails=False),
    "Fat tails": Search(),
    "60 months": Search(months=60),
    "Autocorrelation and volatile spells": Search(persistent=True),
    "Strategies that crash": Search(skewed=True),
    "Strategies that crash, 60 months": Search(skewed=True, months=60),
    "In cash four months of five": Search(invested=0.2),
    "Three different first months": Search(staggered=True),
    "One leads by 0.5": Search(lead=0.5),
    "One leads by 1": Search(lead=1.0),
    "One leads by 1, 60 months": Search(lead=1.0, months=60),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000, help="a quarter of it for power")
    parser.add_argument("--replicates", type=int, default=99)
    options = parser.parse_args()
    for name, search in SEARCHES.items():
        samples = options.samples // 4 if search.lead else options.samples
        rate = rejection_rate(search, samples, options.replicates)
        error = math.sqrt(rate * (1 - rate) / samples)
        print(f"{name}: {rate:.1%} rejected, standard error {error:.1%}", flush=True)
