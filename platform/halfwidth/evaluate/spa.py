"""Hansen's test of superior predictive ability (SPA), on differences of Sharpe ratios.

The null is that no strategy of a search has a higher Sharpe ratio than its benchmark. The test
compares means, and a mean return rewards leverage. So each pair becomes a series whose mean is the
difference of its Sharpe ratios, and whose noise is that of the estimate, by the delta method.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version

import numpy as np

from halfwidth.core.arrays import Floats, Ints
from halfwidth.core.errors import HalfwidthError
from halfwidth.evaluate.performance import ANNUALISE, is_rounding, varies
from halfwidth.evaluate.sharpe_bootstrap import MIN_MONTHS, block_length

_STEPS = 1000  # p-values are rounded up to a thousandth
_MOST_DRAWS = 5_000_000  # arch holds three numbers for each pair in each replicate
_FEWEST_REPLICATES = 999


@dataclass(frozen=True)
class Pair:
    """A strategy's returns and its benchmark's in the same months, which are rising integers."""

    months: Ints
    returns: Floats
    benchmark: Floats

    @property
    def obstacle(self) -> str | None:
        """Why the pair cannot be tested."""
        if len(self.months) < MIN_MONTHS:
            return f"under {MIN_MONTHS} months"
        if not varies(self.returns):
            return "constant returns"
        if not varies(self.benchmark):
            return "the benchmark's returns are constant"
        own, rival = (series / series.std() for series in (self.returns, self.benchmark))
        return "a multiple of the benchmark" if is_rounding(own - rival, own) else None

    def differential(self, calendar: Ints) -> Floats:
        """Δ + the months' influences on it, over a calendar that may be longer than the pair's.

        Other months have no influence, and the pair's own are scaled up by their share. The mean
        then has the error of the pair's own months, and no pair is cut to another's.
        """
        (ratio, own), (rival_ratio, rival) = _linearise(self.returns), _linearise(self.benchmark)
        series = np.full(len(calendar), ratio - rival_ratio)
        series[np.searchsorted(calendar, self.months)] += (own - rival) * len(calendar) / len(own)
        return series


class SpaTest:
    """No pair may have an ``obstacle``. Every resample takes the same months of all of them."""

    def __init__(
        self, pairs: Sequence[Pair], *, seed: int, replicates: int, block_months: int | None = None
    ) -> None:
        _require_studentising()
        from arch.bootstrap import SPA

        calendar = np.unique(np.concatenate([pair.months for pair in pairs]))
        leads = np.column_stack([pair.differential(calendar) for pair in pairs])
        self.differences: Floats = leads.mean(axis=0) * ANNUALISE
        self.block_months = block_length(min(len(pair.months) for pair in pairs), block_months)
        self.replicates = min(replicates, max(_MOST_DRAWS // len(pairs), _FEWEST_REPLICATES))
        self._test = SPA(  # it takes losses
            np.zeros(len(calendar)), -leads, self.block_months, self.replicates, "circular",
            studentize=True, seed=seed,
        )  # fmt: skip
        self._test.compute()

    def winners(self, level: float) -> set[int]:
        """The pairs whose t-statistic t has (1 + #{max t* ≥ t}) / (1 + replicates) ≤ level."""
        allowed = math.floor(round(level * (self.replicates + 1), 9)) - 1
        if allowed < 0:
            return set()
        # At this share, arch's interpolated percentile is one of the replicates.
        share = float(np.clip(allowed / (self.replicates - 1), 1e-12, 1 - 1e-12))
        better = self._test.better_models(share, "consistent")
        # Hansen's statistic is floored at zero, and arch's is not.
        return {int(pair) for pair in better if self.differences[pair] > 0}

    def p_values(self) -> list[float]:
        """Each pair's least level as a winner. The least of these is Hansen's p-value."""
        winners = cache(lambda step: self.winners(step / _STEPS))

        def least_step(pair: int) -> int:
            return bisect_left(range(_STEPS), True, key=lambda step: pair in winners(step))

        return [least_step(pair) / _STEPS for pair in range(len(self.differences))]


def _linearise(returns: Floats) -> tuple[float, Floats]:
    """The monthly Sharpe ratio S, and each month's influence z − S (z² − 1) / 2."""
    ratio = float(returns.mean() / returns.std(ddof=1))
    standard = (returns - returns.mean()) / returns.std()
    return ratio, standard - ratio * (standard**2 - 1) / 2


@cache
def _require_studentising() -> None:
    """Earlier releases accept ``studentize`` and ignore it."""
    if int((found := version("arch")).partition(".")[0]) < 9:
        raise HalfwidthError(
            f"the SPA test needs arch 9 or later, not {found}: pip install --upgrade arch"
        )
