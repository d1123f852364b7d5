"""One month of one universe, with the estimates that its strategies share."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from halfwidth.core.arrays import Bools, Floats, Floats32, Ints, Strings
from halfwidth.data.panel import Panel
from halfwidth.forecast.block import ForecastBlock
from halfwidth.forecast.uncertainty.kind import ErrorKind
from halfwidth.portfolio.constraints import Constraints
from halfwidth.portfolio.costs.by_asset import AssetCosts
from halfwidth.portfolio.errors import PortfolioError
from halfwidth.portfolio.exposures import Listing
from halfwidth.portfolio.remarks import LOW_RISK, NARROWED, REDUNDANT, STALE, remark, spell_out
from halfwidth.portfolio.risk.characteristics import FactorRisk
from halfwidth.portfolio.risk.covariance import Covariance
from halfwidth.portfolio.risk.model import RiskModel
from halfwidth.portfolio.risk.redundant import redundant_groups
from halfwidth.portfolio.risk.riskless import low_risk, stale
from halfwidth.portfolio.rounding import without_noise

NO_SE = "it needs standard errors, and the forecast table has no se column. Add one."
NO_LOADINGS = (
    "it needs the covariance of the forecasts' errors, which a forecast table does not give. "
    "Run it with a model that Halfwidth trains."
)
NO_SIZE = "it needs the assets' sizes, and the data has none. Name them in data.columns.size."
_LARGEST_GROUP_LISTED = 12


@dataclass(frozen=True, eq=False)
class CrossSection:
    """Every array is a copy that ends before ``month``, so the future cannot be reached from it."""

    month: int
    codes: Ints  # positions in the panel's assets, ascending
    assets: Strings
    size: Floats | None
    columns: Mapping[str, NDArray[Any]]
    features: tuple[str, ...]
    ranks: Floats32  # assets × features
    returns: Floats  # all earlier months × assets
    risk_free: Floats  # by earlier month

    @classmethod
    def of(cls, panel: Panel, month: int, members: Ints, **more: Any) -> Self:
        """``members`` are positions among the month's rows."""
        rows = panel.rows(range(month, month + 1)).start + members
        codes, known = panel.asset[rows], max(month - panel.first_month, 0)
        return cls(
            month=month,
            codes=codes,
            assets=panel.assets[codes],
            size=None if panel.size is None else panel.size[rows],
            columns={name: column.take(rows) for name, column in panel.kept.items()},
            features=panel.feature_names,
            ranks=panel.ranks[rows],
            returns=panel.returns[:known].take(codes, axis=1),
            risk_free=panel.risk_free[:known].copy(),
            **more,
        )


@dataclass(frozen=True, eq=False)
class Market(CrossSection):
    block: ForecastBlock
    costs: AssetCosts
    risk: RiskModel
    listing: Listing
    factor_risk: FactorRisk | None = None  # under covariance.kind: characteristics
    statistics: Mapping[str, float] = field(default_factory=dict)  # of its universe
    remarks: frozenset[str] = frozenset()
    is_narrowed: bool = False  # so every asset goes into the covariance
    covariances: dict[bool, Covariance] = field(default_factory=dict)  # by ``raw``
    forecast_covariances: dict[ErrorKind | None, Floats] = field(default_factory=dict)
    held_out_ratios: dict[tuple[bytes, Constraints], float] = field(default_factory=dict)

    @cached_property
    def forecast(self) -> Floats:
        """Exactly equal, where only rounding told them apart."""
        return without_noise(self.block.forecast)

    @cached_property
    def places(self) -> Ints:
        """Of its assets in the listing."""
        return np.searchsorted(self.listing.codes, self.codes)

    @property
    def past_returns(self) -> Floats:
        """Over the covariance's window."""
        return self.returns[-self.risk.window_months :]

    @cached_property
    def has_full_window(self) -> Bools:
        if self.factor_risk is not None:  # which needs none
            return np.ones(len(self.codes), bool)
        return np.asarray(np.isfinite(self.past_returns).sum(axis=0) == self.risk.window_months)

    @cached_property
    def is_estimable(self) -> Bools:
        """Who has a full window of returns that are not stale."""
        estimable = self.has_full_window.copy()
        if estimable.any() and not self.is_narrowed:
            estimable[estimable] = ~stale(*self._window(estimable))
        return estimable

    @cached_property
    def narrowing_remarks(self) -> set[str]:
        """Why ``narrowed`` lacks what it lacks."""
        left_out = remark(STALE, self._names(self.has_full_window & ~self.is_estimable))
        return left_out if self.has_full_window.all() else left_out | {NARROWED}

    @cached_property
    def risk_remarks(self) -> set[str]:
        """What looks free of risk. It rests on the returns, so that no estimator can hide it."""
        if self.factor_risk is not None:  # it gives every asset a risk of its own
            return set()
        returns, risk_free = self._window(self.is_estimable)
        calm, names = low_risk(returns, risk_free), np.array(self._names(self.is_estimable))
        groups = redundant_groups(returns.compress(~calm, axis=1), risk_free)
        combinations = [_describe_group(names[~calm][group].tolist()) for group in groups]
        return remark(LOW_RISK, names[calm].tolist()) | remark(REDUNDANT, combinations)

    @cached_property
    def narrowed(self) -> "Market":
        """The assets that a covariance can be estimated for."""
        keep = np.flatnonzero(self.is_estimable)
        if not self.has_full_window.any():
            raise PortfolioError(
                f"it needs a covariance, and no asset of its universe has a return in each of the "
                f"last {self.risk.window_months} months. Lower covariance.window_months, or "
                "start the test later."
            )
        if not len(keep):
            reason = spell_out(STALE, self._names(self.has_full_window))
            raise PortfolioError(f"it needs a covariance, and no asset remains: {reason}.")
        return replace(
            self,
            codes=self.codes[keep],
            assets=self.assets[keep],
            columns={name: values[keep] for name, values in self.columns.items()},
            ranks=self.ranks[keep],
            block=self.block.take(keep),
            size=None if self.size is None else self.size[keep],
            costs=self.costs.take(keep),
            factor_risk=self.factor_risk and self.factor_risk.take(keep),
            returns=self.returns.take(keep, axis=1),
            is_narrowed=True,
            covariances={},
            forecast_covariances={},
            held_out_ratios={},
        )

    def covariance(self, raw: bool = False) -> Covariance:
        months = self.risk.window_months
        raw = raw and bool(self.risk_free[-months:].any())
        if raw not in self.covariances and self.factor_risk is not None:
            self.covariances[raw] = self.factor_risk.covariance(self.risk_free if raw else None)
        if raw not in self.covariances:
            window = self.past_returns + (self.risk_free[-months:, None] if raw else 0.0)
            flat = np.flatnonzero(np.ptp(window, axis=0) < 1e-12)
            if len(flat):  # only in a made-up month: a run has left stale assets out
                raise PortfolioError(
                    f"{str(self.assets[flat[0]])!r} had the same return in each of the last "
                    f"{months} months, so it would count as free of risk. Remove its stale rows."
                )
            self.covariances[raw] = self.risk.estimate(window)
        return self.covariances[raw]

    def se(self, error: ErrorKind | None) -> Floats:
        if error is None and self.block.se_given is None:
            raise PortfolioError(NO_SE)
        return self.block.se(error)

    def forecast_covariance(self, error: ErrorKind | None) -> Floats:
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

    def _window(self, assets: Bools) -> tuple[Floats, Floats]:
        months = self.risk.window_months
        return self.past_returns.compress(assets, axis=1), self.risk_free[-months:]

    def _names(self, assets: Bools) -> list[str]:
        return [repr(name) for name in self.assets[assets].tolist()]


def _describe_group(names: list[str]) -> str:
    if len(names) > _LARGEST_GROUP_LISTED:
        return f"({names[0]} and a mix of many others)"
    return f"({', '.join(sorted(names))})"


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A window on the same memory that cannot be made writable, or reshaped for other readers."""
    return np.asarray(array.data.toreadonly())
