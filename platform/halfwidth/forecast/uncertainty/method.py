"""The base of every kind of error, built in or not."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from halfwidth.core.arrays import Floats, Floats32


@dataclass(frozen=True)
class Forecasts:
    """What is known of some forecasts' errors. A row is an asset in a month, or a portfolio.

    The arrays are read-only, in monthly decimals, and None where the run has no such thing.
    """

    forecast: Floats
    se_analytic: Floats | None = None
    se_bootstrap: Floats | None = None
    se_given: Floats | None = None  # the ``se`` of a user's own table
    loadings: Floats32 | None = None  # rows × window months: L, whose LL' is the covariance
    draws: Floats32 | None = None  # rows × replicates: each one's forecast less the original


class IntervalMethod(ABC):
    """A kind of error: a rule from ``Forecasts`` to each row's standard error and interval.

    Subclass it, set ``needs`` and define ``se``. It is built with no arguments. A row's answer
    must not depend on the other rows, which may be any assets and months.
    """

    # The fields of Forecasts that it reads. The bootstrap runs only for se_bootstrap or draws.
    needs: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def se(self, forecasts: Forecasts) -> ArrayLike:
        """Each row's standard error."""

    def half_width(self, forecasts: Forecasts, confidence: float, tests: int) -> ArrayLike:
        """Half of each interval, of which ``tests`` must hold at once. By default it is normal."""
        errors = np.asarray(self.se(forecasts))
        return np.asarray(errors * -ndtri((1 - confidence) / tests / 2))
