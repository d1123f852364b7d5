"""The larger of the closed-form and bootstrap errors."""

import numpy as np

from halfwidth.core.arrays import Floats
from halfwidth.forecast.uncertainty.method import Forecasts, IntervalMethod


class Conservative(IntervalMethod):
    needs = ("se_analytic", "se_bootstrap")

    def se(self, forecasts: Forecasts) -> Floats:
        return np.asarray(np.max(np.array([forecasts.se_analytic, forecasts.se_bootstrap]), axis=0))
