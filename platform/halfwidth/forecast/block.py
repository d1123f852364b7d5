"""The forecast-interval table of a span of months, with what portfolio intervals need."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from halfwidth.config.forecast import ErrorMethod
from halfwidth.core.arrays import Arrays, Floats, Floats32, Ints, Strings
from halfwidth.core.errors import InputError

NORMAL_INTERQUARTILE_RANGE = 1.349


def interquartile_error(draws: NDArray[np.floating[Any]]) -> Floats:
    """The bootstrap's standard error, over the last axis."""
    lower, upper = np.quantile(draws.astype(np.float64), [0.25, 0.75], axis=-1)
    return np.asarray((upper - lower) / NORMAL_INTERQUARTILE_RANGE)


@dataclass(frozen=True)
class ForecastBlock:
    """Rows sorted by month and then asset. A field is None where it was not computed."""

    month: Ints
    asset: Strings
    forecast: Floats
    se_analytic: Floats | None = None
    se_bootstrap: Floats | None = None
    se_given: Floats | None = None  # the ``se`` of a user's own table
    loadings: Floats32 | None = None  # rows × window months: L, whose LL' is the covariance
    draws: Floats32 | None = None  # rows × replicates: d = z* − z

    def to_arrays(self) -> Arrays:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        names = [field.name for field in fields(cls)]
        return cls(**{name: arrays[name] for name in names if name in arrays})

    def take(self, rows: slice | NDArray[Any]) -> Self:
        return self.from_arrays({name: value[rows] for name, value in self.to_arrays().items()})

    def in_months(self, months: range) -> Self:
        start, stop = np.searchsorted(self.month, [months.start, months.stop])
        return self.take(slice(start, stop))

    def in_month(self, month: int) -> Self:
        return self.in_months(range(month, month + 1))

    def se(self, method: ErrorMethod | None) -> Floats:
        """The chosen error; None stands for the ``se`` of a user's own table."""
        choices = {
            None: [self.se_given],
            "analytic": [self.se_analytic],
            "bootstrap": [self.se_bootstrap],
            "conservative": [self.se_analytic, self.se_bootstrap],
        }
        if method not in choices:
            raise InputError(f"error must be analytic, bootstrap or conservative, not {method!r}")
        parts = choices[method]
        known = [part for part in parts if part is not None]
        if len(known) < len(parts):
            raise InputError(f"these forecasts have no {method or 'standard'} error")
        return np.asarray(np.max(known, axis=0))

    def half_width(self, confidence: float, method: ErrorMethod | None, tests: int = 1) -> Floats:
        """Half the interval's width; ``tests`` above 1 is Bonferroni's correction."""
        if not 0 <= confidence < 1:
            raise InputError(f"confidence must be at least 0 and below 1, not {confidence}")
        if method == "bootstrap" and self.draws is not None and tests == 1:
            sizes = np.abs(self.draws.astype(np.float64))
            # The c(B + 1)-th of B draws, which a further draw stays under with probability c.
            quantiles = np.quantile(sizes, confidence, axis=1, method="weibull")
            return np.asarray(quantiles * (confidence > 0))
        return np.asarray(self.se(method) * -ndtri((1 - confidence) / tests / 2))

    def portfolio(self, weights: Floats) -> "ForecastBlock":
        """The one-row block of this one-month block's assets, held with these weights."""
        loadings = None if self.loadings is None else (weights @ self.loadings)[None]
        draws = None if self.draws is None else (weights @ self.draws)[None]
        return ForecastBlock(
            month=self.month[:1],
            asset=np.array(["portfolio"]),
            forecast=np.array([weights @ self.forecast]),
            se_analytic=None if loadings is None else np.linalg.norm(loadings, axis=1),
            se_bootstrap=None if draws is None else interquartile_error(draws),
            loadings=None if loadings is None else loadings.astype(np.float32),
            draws=None if draws is None else draws.astype(np.float32),
        )
