"""The standard errors of a user's own forecast table."""

import numpy as np

from halfwidth.core.arrays import Floats
from halfwidth.forecast.source import InMemory
from halfwidth.forecast.uncertainty.kind import ErrorKind
from halfwidth.forecast.uncertainty.method import Forecasts, IntervalMethod


class Given(IntervalMethod):
    needs = ("se_given",)

    def se(self, forecasts: Forecasts) -> Floats:
        return np.asarray(forecasts.se_given)


# What no ``error`` stands for. ForecastBlock names it, and so every cache key covers it.
GIVEN = ErrorKind("standard", frozenset(Given.needs), InMemory(Given))
