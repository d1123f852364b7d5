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
    """Each row's expected excess return."""
    se_analytic: Floats | None = None
    """The closed form's standard error."""
    se_bootstrap: Floats | None = None
    """The bootstrap's standard error."""
    se_given: Floats | None = None
    """The column ``se`` of your own table of forecasts."""
    loadings: Floats32 | None = None
    """Rows × past months: how far each month's shock moves the forecast. This matrix times its
    transpose is the covariance of the forecasts' errors."""
    draws: Floats32 | None = None
    """Rows × replicates: how far each bootstrap replicate moved the forecast."""


class IntervalMethod(ABC):
    """A kind of error: a rule from ``Forecasts`` to each row's standard error and interval.

    Subclass it, set ``needs`` and define ``se``. It is built with no arguments. A row's answer
    must not depend on the other rows, which may be any assets and months.
    """

    needs: ClassVar[tuple[str, ...]] = ()
    """The fields of ``Forecasts`` that it reads. It gets the bootstrap only if it lists
    ``se_bootstrap`` or ``draws``."""

    @abstractmethod
    def se(self, forecasts: Forecasts) -> ArrayLike:
        """Each row's standard error.

        Args:
            forecasts: The rows, with at least the fields in ``needs``.
        """

    def half_width(self, forecasts: Forecasts, confidence: float, tests: int) -> ArrayLike:
        """Half the width of each row's interval. By default it follows the normal distribution.

        Args:
            forecasts: The rows, with at least the fields in ``needs``.
            confidence: How often the intervals should hold the truth.
            tests: How many must hold at once. It is 1 except under Bonferroni's correction.
        """
        errors = np.asarray(self.se(forecasts))
        return np.asarray(errors * -ndtri((1 - confidence) / tests / 2))
