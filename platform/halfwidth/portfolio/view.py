"""What a strategy sees."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from halfwidth.config.portfolio import ScaleKind
from halfwidth.core.arrays import Floats
from halfwidth.forecast.table import forecast_table
from halfwidth.forecast.uncertainty.kind import ErrorKind
from halfwidth.portfolio.account import (
    CASH,
    PREVIOUS_WEIGHTS,
    TRACK_RECORD,
    Entry,
    Holdings,
    ledger_table,
)
from halfwidth.portfolio.asset_view import AssetView
from halfwidth.portfolio.constraints import UNCONSTRAINED, Constraints
from halfwidth.portfolio.costs.by_asset import BORROW_COSTS, IMPACT_COSTS, TRADE_COSTS
from halfwidth.portfolio.errors import PortfolioError
from halfwidth.portfolio.example import example_ledger, example_market
from halfwidth.portfolio.labels import in_order_of
from halfwidth.portfolio.market import NO_SE, Market, read_only
from halfwidth.portfolio.risk.covariance import Covariance
from halfwidth.portfolio.risk.model import RISK_MODEL
from halfwidth.portfolio.rounding import without_noise
from halfwidth.portfolio.scale import TargetScaling
from halfwidth.portfolio.solvers.optimise import solve
from halfwidth.portfolio.solvers.problem import Exposures, Problem

FROM_CASH = "max_turnover was waived to invest fully from cash"
_STAND_IN_VARIANCE = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class MarketView(AssetView):
    """One month of one universe, as it was known at the end of the month before.

    Arrays follow ``assets`` and are read-only. Returns are monthly excess returns, in decimals.
    """

    _market: Market
    _error: ErrorKind | None
    _previous: Holdings = CASH
    _ledger: tuple[Entry, ...] = ()
    _scaling: TargetScaling = field(default_factory=TargetScaling, kw_only=True)

    @classmethod
    def example(
        cls,
        assets: int | None = None,
        *,
        seed: int = 0,
        month: str | dt.date = "2020-01",
        forecast: ArrayLike | None = None,
        se: ArrayLike | None = None,
        past_returns: ArrayLike | None = None,
        size: ArrayLike | None = None,
        previous_weights: ArrayLike | None = None,
        trade_cost: ArrayLike | None = None,
        columns: Mapping[str, ArrayLike] | None = None,
        ranks: Mapping[str, ArrayLike] | None = None,
        track_record: Any = None,
        scale: ScaleKind = "in_sample",
    ) -> "MarketView":
        """A month to test a strategy on. What is not given is made up, for 30 assets by default.

        ``columns`` and ``ranks`` map names to what ``column`` and ``rank`` should give.
        ``track_record`` is a dict or frame with any of that table's columns, oldest month first.
        With ``scale="held_out"``, ``risk_aversion_for`` answers as in a test's first month.
        """
        if scale not in get_args(ScaleKind):
            raise ValueError(f"scale must be in_sample or held_out, not {scale!r}")
        given = {"forecast": forecast, "se": se, "past_returns": past_returns, "size": size}
        given |= {"previous_weights": previous_weights, "trade_cost": trade_cost}
        market, held = example_market(assets, seed, month, given, columns or {}, ranks or {})
        ledger = example_ledger(track_record, market.month)
        return cls(market, None, held, ledger, _scaling=TargetScaling(scale == "held_out"))

    @property
    def forecast(self) -> Floats:
        """If they differ only by rounding, they are made exactly equal."""
        self._reads.forecast = True
        return read_only(self._market.forecast)

    @property
    def se(self) -> Floats:
        """The forecasts' standard errors, by the strategy's ``error``."""
        return read_only(self._market.se(self._error))

    def half_width(self, confidence: float = 0.95, *, bonferroni: bool = False) -> Floats:
        """Half of each interval. With ``bonferroni`` all of them hold at once at ``confidence``."""
        block = self._market.block
        if self._error is None and block.se_given is None:
            raise PortfolioError(NO_SE)
        widths = block.half_width(confidence, self._error, len(self) if bonferroni else 1)
        self._reads.half_width = float(widths.mean())
        return widths

    @property
    def table(self) -> pl.DataFrame:
        """``month``, ``asset``, ``forecast``, ``se``, ``se_analytic`` and ``se_bootstrap``."""
        return forecast_table(replace(self._market.block, forecast=self.forecast), self._error)

    @property
    def past_returns(self) -> Floats:
        """``history`` over the covariance's window."""
        self._reads.inputs.add(RISK_MODEL)
        return self.history(self._market.risk.window_months)

    @property
    def trade_cost(self) -> Floats:
        """The cost of trading each asset, as a decimal share of the amount traded."""
        self._reads.inputs.add(TRADE_COSTS)
        return read_only(self._market.costs.trade)

    @property
    def previous_weights(self) -> Floats:
        """Last month's weights, drifted by its returns. Reading them runs the months in order."""
        return read_only(self._holdings().on(self._market.codes))

    @property
    def track_record(self) -> pl.DataFrame:
        """The strategy's own earlier months, oldest first, with the columns of ``returns.parquet``.

        It has no rows in the first month. Reading it runs the months in order.
        """
        self._reads.inputs |= {TRACK_RECORD, TRADE_COSTS, BORROW_COSTS, IMPACT_COSTS}
        return ledger_table(self._ledger)

    @property
    def covariance(self) -> Floats:
        """Σ. A strategy that reads it sees only the assets with a full window, and none stale."""
        if self._narrowed() is not None:
            return read_only(np.diag(np.full(len(self), _STAND_IN_VARIANCE)))
        return read_only(self._covariance().matrix)

    @property
    def forecast_covariance(self) -> Floats:
        """The covariance of the forecasts' errors. Its diagonal is ``se`` squared."""
        return read_only(self._market.forecast_covariance(self._error))

    def optimise(
        self,
        mean: ArrayLike,
        risk_aversion: float = 1.0,
        *,
        half_width: ArrayLike = 0.0,
        trade_cost: ArrayLike = 0.0,
        fully_invested: bool = False,
        raw_returns: bool = False,
        constraints: Constraints = UNCONSTRAINED,
    ) -> Floats:
        """The w that minimises γ/2·w'Σw − w'mean + Σ half_width·|w| + Σ trade_cost·|w − previous|.

        ``fully_invested`` adds Σw = 1, and ``raw_returns`` estimates Σ from raw returns in place
        of excess ones. Zeros are exact, and rounding error in ``mean`` is not acted on.
        """
        if not 0 < risk_aversion < np.inf:
            raise ValueError(f"risk_aversion must be above 0, not {risk_aversion}")
        if fully_invested:
            constraints.check_fully_invested()
        if (narrowed := self._narrowed()) is not None:
            has, padded = self._market.is_estimable, np.zeros(len(self))
            padded[has] = narrowed.optimise(
                self._by_asset("mean", mean)[has],
                risk_aversion,
                half_width=self._by_asset("half_width", half_width)[has],
                trade_cost=self._by_asset("trade_cost", trade_cost)[has],
                fully_invested=fully_invested,
                raw_returns=raw_returns,
                constraints=constraints,
            )
            return padded
        cost = self._by_asset("trade_cost", trade_cost, least=0) / risk_aversion
        previous, turnover = self._trading(cost, constraints.max_turnover, fully_invested)
        covariance, cap = self._covariance(raw_returns), constraints.max_weight or np.inf
        signal = without_noise(
            self._by_asset("mean", mean),
            dollar_neutral=constraints.dollar_neutral,
            long_only=constraints.long_only and not fully_invested,
        )
        problem = Problem(
            covariance,
            signal / risk_aversion,
            Exposures.equal(
                np.ones((int(fully_invested or constraints.dollar_neutral), len(self))),
                float(fully_invested),
            ),
            self._by_asset("half_width", half_width, least=0) / risk_aversion,
            previous=previous,
            cost=cost,
            turnover=turnover,
            lower=0.0 if constraints.long_only else -cap,
            upper=cap,
            leverage=constraints.max_leverage or np.inf,
        )
        weights = solve(problem, self._reads.remarks)
        if weights is None:
            raise PortfolioError(
                f"the constraints are infeasible: no weights on these {len(self)} assets "
                f"{'sum to 1 and ' if fully_invested else ''}meet {constraints}. Loosen one."
            )
        return weights

    def risk_aversion_for(
        self, volatility: float, mean: ArrayLike, constraints: Constraints = UNCONSTRAINED
    ) -> float:
        """The γ at which the mean-variance portfolio has this annual volatility.

        The strategy's ``scale`` says how that is measured: over the covariance's window, or with
        ``held_out`` on months that the weights were not fitted to, which runs the months in order.
        Of the constraints, only ``long_only`` and ``dollar_neutral`` count here: scale cannot
        break them. If that portfolio is all cash, any γ serves, and the answer is 1.
        """
        if not volatility > 0:
            raise ValueError(f"volatility must be above 0, not {volatility}")
        if (narrowed := self._narrowed()) is not None:
            own = self._by_asset("mean", mean)[self._market.is_estimable]
            return narrowed.risk_aversion_for(volatility, own, constraints)
        signs = Constraints(constraints.long_only, constraints.dollar_neutral)
        means = self._by_asset("mean", mean)
        weights = self.optimise(means, constraints=signs)
        return self._scaling.risk_aversion(
            self._market, means, signs, weights, float(volatility), self._reads
        )

    def _holdings(self) -> Holdings:
        self._reads.inputs.add(PREVIOUS_WEIGHTS)
        return self._previous

    def _narrowed(self) -> "MarketView | None":
        """The view of the assets that have a covariance, if some here have none.

        The strategy will be called again with it. Until then it gets answers that let it finish.
        """
        self._reads.risk = True
        self._reads.inputs.add(RISK_MODEL)
        if self._market.is_estimable.all():
            return None
        return replace(self, _market=self._market.narrowed)

    def _covariance(self, raw: bool = False) -> Covariance:
        self._reads.covariance = self._market.covariance(raw)
        return self._reads.covariance

    def _trading(
        self, cost: Floats, limit: float | None, fully_invested: bool
    ) -> tuple[Any, float]:
        if limit is None and not cost.any():
            return 0.0, np.inf
        held = self._holdings()
        previous = held.on(self._market.codes)
        if limit is None:
            return previous, np.inf
        forced = held.outside(self._market.codes)
        if fully_invested and limit < 1 and not forced and not previous.any():
            self._reads.remarks.add(FROM_CASH)
            return previous, np.inf
        if forced > limit:
            raise PortfolioError(
                f"the constraints are infeasible: closing the positions that left the universe "
                f"takes a turnover of {forced:.3g}, above max_turnover: {limit:g}. Raise it."
            )
        return previous, limit - forced

    def _by_asset(self, name: str, values: ArrayLike, least: float = -np.inf) -> Floats:
        array = np.asarray(in_order_of(values, self._market.assets), np.float64)
        if array.shape not in ((), (len(self),)):
            raise ValueError(f"{name} has shape {array.shape}, and there are {len(self)} assets")
        if not np.isfinite(array).all() or np.any(array < least):
            raise ValueError(f"{name} must be finite{'' if least else ' and not negative'}")
        return np.broadcast_to(array, len(self))
