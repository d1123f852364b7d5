"""The expected return, corrected by what the strategy's own earlier months earned.

An optimiser buys the forecasts' errors and signals decay, so the model's figure x = w'z is too
high; and a rule may earn what the model does not forecast. A Bayesian regression learns both from
the earlier gross returns r, with u = Σ|w|:

    r = b·x + a·u + noise

It starts from the model's own view, b = 1 and a = 0.
"""

from dataclasses import dataclass
from math import hypot, isfinite, nan, sqrt

import numpy as np
import polars as pl

CALIBRATED = ("calibrated", "calibrated_lower", "calibrated_upper")
PRIOR_MONTHS = 6  # invested months that it takes to say how noisy the returns are

_SLOPE_SD = 0.5  # so that b = 0, a forecast of no worth, is two deviations away
_SHARPE_SD = 0.5 / sqrt(12)  # of a·u over the noise: an annual Sharpe ratio of 0.5
_DECAY = 0.5 ** (1 / 60)  # a month's weight halves in five years
_CRITICAL = 1.96
_ROUNDING = 1e-8  # the least variance of a miss, over r² + x²; with none, b and a are not unique


def with_calibrated(ledger: pl.DataFrame) -> pl.DataFrame:
    """One strategy's months, oldest first. A row's figures rest on no later row, nor its return."""
    inputs = ledger.select(
        "expected",
        # An example's track record may give no exposures.
        exposure=(pl.col("long_exposure") + pl.col("short_exposure")).fill_null(1.0),
        margin=pl.col("expected_upper") - pl.col("expected"),
        earned="gross",
    )
    record, rows = _Record(), []
    for x, u, margin, r in inputs.cast(pl.Float64).fill_null(nan).iter_rows():
        centre, half_width = record.predict(x, u, margin)
        rows.append((centre, centre - half_width, centre + half_width))
        if u > 0 and isfinite(r - centre):
            record.add(x, u, r, r - centre)
        record.age()
    columns = zip(CALIBRATED, np.reshape(rows, (-1, 3)).T, strict=True)
    computed = {name: pl.Series(values).fill_nan(None) for name, values in columns}
    # Figures that the ledger came with, as an example's may, stand.
    given = {name: ledger[name].fill_null(x) for name, x in computed.items() if name in ledger}
    return ledger.with_columns(**computed | given)


@dataclass(slots=True)
class _Record:
    """Weighted sums of products over the invested months. e is a miss, r less the figure then."""

    months: int = 0
    xx: float = 0.0
    xu: float = 0.0
    uu: float = 0.0
    xr: float = 0.0
    ur: float = 0.0
    ee: float = 0.0
    uuee: float = 0.0

    def add(self, x: float, u: float, r: float, miss: float) -> None:
        square = max(miss * miss, _ROUNDING * (r * r + x * x))
        self.months += 1
        self.xx += x * x
        self.xu += x * u
        self.uu += u * u
        self.xr += x * r
        self.ur += u * r
        self.ee += square
        self.uuee += u * u * square

    def age(self) -> None:
        self.xx *= _DECAY
        self.xu *= _DECAY
        self.uu *= _DECAY
        self.xr *= _DECAY
        self.ur *= _DECAY
        self.ee *= _DECAY
        self.uuee *= _DECAY

    def predict(self, x: float, u: float, margin: float) -> tuple[float, float]:
        """The figure and its half-width, given the model's own ``margin`` or NaN.

        The record tells how x and r go together on average, and cannot take away the error of this
        month's x. So the band is never narrower than the model's for fixed weights.
        """
        if u == 0:
            return 0.0, 0.0
        if self.months < PRIOR_MONTHS or self.uuee == 0:
            # Without a margin there is no band yet: the slope's alone would vanish with x.
            return x, hypot(_CRITICAL * _SLOPE_SD * x, margin)
        centre, variance = self._posterior(x, u)
        return centre, max(_CRITICAL * sqrt(variance), margin if isfinite(margin) else 0.0)

    def _posterior(self, x: float, u: float) -> tuple[float, float]:
        """The mean and variance of b·x + a·u."""
        # Large positions are the noisiest and weigh most in the fit, so they weigh most here.
        noise = self.uuee / self.uu
        slope_prior = 1 / _SLOPE_SD**2
        level_prior = self.uu / self.ee / _SHARPE_SD**2
        # The precision matrix is [[bb, ba], [ba, aa]]; a is eliminated first.
        bb, ba, aa = slope_prior + self.xx / noise, self.xu / noise, level_prior + self.uu / noise
        precision = bb - ba * ba / aa
        slope = (slope_prior + (self.xr - ba / aa * self.ur) / noise) / precision
        level = (self.ur / noise - ba * slope) / aa
        rest = x - ba / aa * u
        return slope * x + level * u, rest * rest / precision + u * u / aa
