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
from halfwidth.portfolio.limits import limited_problem, within_turnover, within_volume
from halfwidth.portfolio.market import NO_SE, Market, read_only
from halfwidth.portfolio.remarks import VOLUME_WAIVED
from halfwidth.portfolio.risk.model import RISK_MODEL
from halfwidth.portfolio.scale import TargetScaling
from halfwidth.portfolio.solvers.optimise import solve
from halfwidth.portfolio.solvers.problem import Problem

_STAND_IN_VARIANCE = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class MarketView(AssetView):
    """What a strategy sees: one month of its universe, as known at the end of the month before.

    Arrays follow ``assets`` and are read-only. Returns are monthly excess returns, in decimals.
    ``len(view)`` is the number of assets.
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
        impact_cost: ArrayLike | None = None,
        borrow_cost: ArrayLike | None = None,
        volume: ArrayLike | None = None,
    ) -> "MarketView":
        """A month to test a strategy on, with no data or training. What is not given is made up.

        Where a value is needed for each asset, one number will do for all.

        Args:
            assets: How many assets there are. By default as many as the arrays have, or else 30.
            seed: Seeds what is made up.
            month: The month in which the weights are held.
            forecast: Each asset's forecast.
            se: Each forecast's standard error.
            past_returns: Months × assets, oldest first, with 2 months or more and no gaps.
            size: Each asset's size.
            previous_weights: What is held before trading. By default nothing is.
            trade_cost: The fee, as a decimal share of the amount traded. By default 0.001.
            columns: What ``column`` should give for each name.
            ranks: What ``rank`` should give for each name, between 0 and 1.
            track_record: A dict or frame with any of that table's columns, oldest month first.
            scale: With ``held_out``, ``risk_aversion_for`` answers as in a test's first month.
            impact_cost: What ``impact_cost`` should give. By default 0.
            borrow_cost: The month's fee, as a decimal share of a short position. By default 0.
            volume: What each asset trades, as a share of the capital, for ``max_participation``.
        """
        if scale not in get_args(ScaleKind):
            raise ValueError(f"scale must be in_sample or held_out, not {scale!r}")
        given = {"forecast": forecast, "se": se, "past_returns": past_returns, "size": size}
        given |= {"previous_weights": previous_weights, "trade_cost": trade_cost}
        given |= {"impact_cost": impact_cost, "borrow_cost": borrow_cost, "volume": volume}
        market, held = example_market(assets, seed, month, given, columns or {}, ranks or {})
        ledger = example_ledger(track_record, market.month)
        return cls(market, None, held, ledger, _scaling=TargetScaling(scale == "held_out"))

    @property
    def forecast(self) -> Floats:
        """Each asset's expected return. If they differ only by rounding, they are made equal."""
        self._reads.forecast = True
        return read_only(self._market.forecast)

    @property
    def se(self) -> Floats:
        """Each forecast's standard error, of the kind that the strategy's ``error`` names."""
        return read_only(self._market.se(self._error))

    def half_width(self, confidence: float = 0.95, *, bonferroni: bool = False) -> Floats:
        """The distance from each forecast to either end of its confidence interval.

        Args:
            confidence: How often an interval should hold the true expected return.
            bonferroni: Widen the intervals so that all of them hold at once at ``confidence``.
        """
        block = self._market.block
        if self._error is None and block.se_given is None:
            raise PortfolioError(NO_SE)
        widths = block.half_width(confidence, self._error, len(self) if bonferroni else 1)
        self._reads.half_width = float(widths.mean())
        return widths

    @property
    def table(self) -> pl.DataFrame:
        """The forecasts and their standard errors, as a polars frame.

        It has ``month``, ``asset``, ``forecast``, ``se``, ``se_analytic`` and ``se_bootstrap``.
        """
        return forecast_table(replace(self._market.block, forecast=self.forecast), self._error)

    @property
    def past_returns(self) -> Floats:
        """The returns that ``history`` gives for the last ``covariance.window_months`` months."""
        self._reads.inputs.add(RISK_MODEL)
        return self.history(self._market.risk.window_months)

    @property
    def trade_cost(self) -> Floats:
        """The cost of trading each asset, as a decimal share of the amount traded."""
        self._reads.inputs.add(TRADE_COSTS)
        return read_only(self._market.costs.trade)

    @property
    def impact_cost(self) -> Floats:
        """Market impact: a trade of t costs this times t^1.5, both as shares of wealth.

        It is zero without ``costs.impact``.
        """
        self._reads.inputs.add(IMPACT_COSTS)
        return read_only(self._market.costs.impact)

    @property
    def borrow_cost(self) -> Floats:
        """The month's fee for a short position, as a decimal share of it."""
        self._reads.inputs.add(BORROW_COSTS)
        return read_only(self._market.costs.borrow)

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
        """The covariance of the assets' monthly returns, from the run's risk model.

        A strategy that reads it sees only the assets for which it can be estimated.
        """
        if self._narrowed() is not None:
            return read_only(np.diag(np.full(len(self), _STAND_IN_VARIANCE)))
        self._reads.covariance = self._market.covariance()
        return read_only(self._reads.covariance.matrix)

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
        impact_cost: ArrayLike = 0.0,
        borrow_cost: ArrayLike = 0.0,
        fully_invested: bool = False,
        raw_returns: bool = False,
        constraints: Constraints = UNCONSTRAINED,
    ) -> Floats:
        """The weights with the best expected return for their risk, uncertainty and costs.

        With Σ the covariance, γ the risk aversion and Δ = w − ``previous_weights``, w minimises::

            γ/2·w'Σw − w'mean + sum(half_width·|w|)
            + sum(trade_cost·|Δ|) + sum(impact_cost·|Δ|^1.5) + sum(borrow_cost·max(−w, 0))

        Each array may be one number for all assets. Zeros in the answer are exact, and rounding
        error in ``mean`` is not acted on.

        Args:
            mean: Each asset's expected return, such as ``view.forecast``.
            risk_aversion: The penalty on variance. ``risk_aversion_for`` finds one for a target.
            half_width: How far each mean may be wrong, such as ``view.half_width(0.5)``.
            trade_cost: The fees to weigh, such as ``view.trade_cost``.
            impact_cost: The market impact to weigh, such as ``view.impact_cost``.
            borrow_cost: The fees on short positions to weigh, such as ``view.borrow_cost``.
            fully_invested: Make the weights sum to 1.
            raw_returns: Estimate the covariance from raw returns, in place of excess ones.
            constraints: Limits on the weights.

        Raises:
            HalfwidthError: No weights can meet the constraints.
        """
        if not 0 < risk_aversion < np.inf:
            raise ValueError(f"risk_aversion must be above 0, not {risk_aversion}")
        if fully_invested:
            constraints.check_fully_invested()
        means = self._by_asset("mean", mean)
        given = {"half_width": half_width, "trade_cost": trade_cost}
        given |= {"impact_cost": impact_cost, "borrow_cost": borrow_cost}
        rates = {name: self._by_asset(name, values, least=0) for name, values in given.items()}
        if (narrowed := self._narrowed()) is not None:
            has, padded = self._market.is_estimable, np.zeros(len(self))
            padded[has] = narrowed.optimise(
                means[has],
                risk_aversion,
                fully_invested=fully_invested,
                raw_returns=raw_returns,
                constraints=constraints,
                **{name: values[has] for name, values in rates.items()},
            )
            return padded
        problem = limited_problem(
            self._market, means, constraints, self._reads,
            fully_invested=fully_invested, raw_returns=raw_returns,
        )  # fmt: skip
        penalty, cost, impact, borrow = (values / risk_aversion for values in rates.values())
        problem = replace(
            problem, mean=problem.mean / risk_aversion, penalty=penalty, cost=cost, impact=impact,
            borrow=borrow,
        )  # fmt: skip
        weights = self._solve(problem, constraints, fully_invested)
        if weights is None:
            raise PortfolioError(
                f"the constraints are infeasible: no weights on these {len(self)} assets "
                f"{'sum to 1 and ' if fully_invested else ''}meet {constraints}. Loosen one."
            )
        return weights

    def risk_aversion_for(
        self, volatility: float, mean: ArrayLike, constraints: Constraints = UNCONSTRAINED
    ) -> float:
        """The risk aversion at which the mean-variance portfolio has this annual volatility.

        The strategy's ``scale`` says how that is measured: over the covariance's window, or with
        ``held_out`` on months that the weights were not fitted to, which runs the months in order.

        Args:
            volatility: The annual volatility to aim at, such as 0.2.
            mean: Each asset's expected return, or one number for all.
            constraints: Only those that scaling cannot break count here: ``long_only``,
                ``dollar_neutral``, and ``neutral_to`` without an index.

        Returns:
            A ``risk_aversion`` for ``optimise``. It is 1 if that portfolio is all cash.
        """
        if not volatility > 0:
            raise ValueError(f"volatility must be above 0, not {volatility}")
        if (narrowed := self._narrowed()) is not None:
            own = self._by_asset("mean", mean)[self._market.is_estimable]
            return narrowed.risk_aversion_for(volatility, own, constraints)
        signs = constraints.scale_free()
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

    def _solve(self, problem: Problem, limits: Constraints, invested: bool) -> Floats | None:
        """From the previous weights, if a cost or a limit makes them matter."""
        market, reads = self._market, self._reads
        turnover, participation = limits.max_turnover, limits.max_participation
        if not (turnover or participation or np.any(problem.cost) or np.any(problem.impact)):
            return solve(problem, reads.remarks)
        held = self._holdings()
        problem = replace(problem, previous=held.on(market.codes))
        if turnover:
            problem = within_turnover(problem, market, held, turnover, invested, reads)
        if participation:
            limited = within_volume(problem, market, held, participation, reads)
            if (weights := solve(limited, reads.remarks)) is not None or held.total:
                return weights
            reads.remarks.add(VOLUME_WAIVED)
        return solve(problem, reads.remarks)

    def _by_asset(self, name: str, values: ArrayLike, least: float = -np.inf) -> Floats:
        array = np.asarray(in_order_of(values, self._market.assets), np.float64)
        if array.shape not in ((), (len(self),)):
            raise ValueError(f"{name} has shape {array.shape}, and there are {len(self)} assets")
        if not np.isfinite(array).all() or np.any(array < least):
            raise ValueError(f"{name} must be finite{'' if least else ' and not negative'}")
        return np.broadcast_to(array, len(self))
