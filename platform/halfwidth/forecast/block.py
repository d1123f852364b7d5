"""The forecast-interval table of a span of months, with what portfolio intervals need."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from halfwidth.core.arrays import Arrays, Floats, Floats32, Ints, Strings
from halfwidth.forecast.uncertainty.given import GIVEN
from halfwidth.forecast.uncertainty.kind import ErrorKind
from halfwidth.forecast.uncertainty.method import Forecasts

NORMAL_INTERQUARTILE_RANGE = 1.349


def interquartile_error(draws: NDArray[np.floating[Any]]) -> Floats:
    """The bootstrap's standard error, over the last axis."""
    lower, upper = np.quantile(draws.astype(np.float64), [0.25, 0.75], axis=-1)
    return np.asarray((upper - lower) / NORMAL_INTERQUARTILE_RANGE)


@dataclass(frozen=True)
class ForecastBlock:
    """Rows sorted by month and then asset. Beyond those two, the fields are as in Forecasts."""

    month: Ints
    asset: Strings
    forecast: Floats
    se_analytic: Floats | None = None
    se_bootstrap: Floats | None = None
    se_given: Floats | None = None
    loadings: Floats32 | None = None
    draws: Floats32 | None = None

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

    def se(self, error: ErrorKind | None) -> Floats:
        """The chosen error; None stands for the ``se`` of a user's own table."""
        return (error or GIVEN).se(self._read_only)

    def half_width(self, confidence: float, error: ErrorKind | None, tests: int = 1) -> Floats:
        """Half the interval's width; ``tests`` above 1 is Bonferroni's correction."""
        return (error or GIVEN).half_width(self._read_only, confidence, tests)

    def portfolio(self, weights: Floats) -> "ForecastBlock":
        """The one-row block of this one-month block's assets, held with these weights."""
        return self.portfolios(np.array(["portfolio"]), lambda values: (weights @ values)[None])

    def portfolios(
        self, names: Strings, weigh: Callable[[NDArray[Any]], Floats]
    ) -> "ForecastBlock":
        """The same for many at once: ``weigh`` turns the assets' rows into a row for each name."""
        loadings = None if self.loadings is None else weigh(self.loadings)
        draws = None if self.draws is None else weigh(self.draws)
        return ForecastBlock(
            month=np.repeat(self.month[:1], len(names)),
            asset=names,
            forecast=weigh(self.forecast),
            se_analytic=None if loadings is None else np.linalg.norm(loadings, axis=1),
            se_bootstrap=None if draws is None else interquartile_error(draws),
            loadings=None if loadings is None else loadings.astype(np.float32),
            draws=None if draws is None else draws.astype(np.float32),
        )

    @cached_property
    def _read_only(self) -> Forecasts:
        arrays = {name: value.view() for name, value in self.to_arrays().items()}
        del arrays["month"], arrays["asset"]
        for array in arrays.values():
            array.flags.writeable = False
        return Forecasts(**arrays)
