"""One month of one universe, with the estimates that its strategies share."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfwidth.arrays import Bools, Floats, Ints
from halfwidth.config.forecast import ErrorMethod
from halfwidth.config.portfolio import CovarianceConfig
from halfwidth.forecast.block import ForecastBlock
from halfwidth.portfolio.covariance import Covariance, estimate_covariance
from halfwidth.portfolio.errors import PortfolioError

NO_SE = "it needs standard errors, and the forecast table has no se column. Add one."
NO_LOADINGS = (
    "it needs the covariance of the forecasts' errors, which a forecast table does not give. "
    "Run it with a model that Halfwidth trains."
)
NO_SIZE = "it needs the assets' sizes, and the data has none. Name them in data.columns.size."


@dataclass(frozen=True, eq=False)
class Market:
    """Every array is a copy that ends before ``month``, so the future cannot be reached from it."""

    month: int
    codes: Ints  # positions in the panel's assets, ascending
    block: ForecastBlock
    size: Floats | None
    trade_cost: Floats
    returns: Floats  # all earlier months × assets
    risk_free: Floats  # by earlier month
    settings: CovarianceConfig
    covariances: dict[bool, Covariance] = field(default_factory=dict)  # by ``raw``
    forecast_covariances: dict[ErrorMethod | None, Floats] = field(default_factory=dict)

    @cached_property
    def has_full_window(self) -> Bools:
        months = self.settings.window_months
        return np.asarray(np.isfinite(self.returns[-months:]).sum(axis=0) == months)

    @cached_property
    def narrowed(self) -> "Market":
        """The assets that a covariance can be estimated for."""
        keep = np.flatnonzero(self.has_full_window)
        if not len(keep):
            raise PortfolioError(
                f"it needs a covariance, and no asset of its universe has a return in each of the "
                f"last {self.settings.window_months} months. Lower covariance.window_months, or "
                "start the test later."
            )
        return replace(
            self,
            codes=self.codes[keep],
            block=self.block.take(keep),
            size=None if self.size is None else self.size[keep],
            trade_cost=self.trade_cost[keep],
            returns=self.returns.take(keep, axis=1),
            covariances={},
            forecast_covariances={},
        )

    def covariance(self, raw: bool = False) -> Covariance:
        months = self.settings.window_months
        raw = raw and bool(self.risk_free[-months:].any())
        if raw not in self.covariances:
            window = self.returns[-months:] + (self.risk_free[-months:, None] if raw else 0.0)
            flat = np.flatnonzero(np.ptp(window, axis=0) < 1e-12)
            if len(flat):
                raise PortfolioError(
                    f"{str(self.block.asset[flat[0]])!r} had the same return in each of the last "
                    f"{months} months, so it would count as free of risk. Remove its stale rows."
                )
            self.covariances[raw] = estimate_covariance(window, self.settings.kind)
        return self.covariances[raw]

    def se(self, error: ErrorMethod | None) -> Floats:
        if error is None and self.block.se_given is None:
            raise PortfolioError(NO_SE)
        return self.block.se(error)

    def forecast_covariance(self, error: ErrorMethod | None) -> Floats:
        """LL', with each row of L stretched to the length of the chosen error."""
        if self.block.loadings is None:
            raise PortfolioError(NO_LOADINGS)
        if error not in self.forecast_covariances:
            loadings = self.block.loadings.astype(np.float64)
            lengths, se = np.linalg.norm(loadings, axis=1), self.se(error)
            loadings *= (se / np.where(lengths > 0, lengths, 1.0))[:, None]
            self.forecast_covariances[error] = loadings @ loadings.T
            np.fill_diagonal(self.forecast_covariances[error], se**2)
        return self.forecast_covariances[error]


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A window on the same memory that cannot be made writable, or reshaped for other readers."""
    return np.asarray(array.data.toreadonly())
