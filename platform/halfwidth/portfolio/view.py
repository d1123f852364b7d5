"""What a strategy sees."""

import datetime as dt
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from halfwidth.config.forecast import ErrorMethod
from halfwidth.core.arrays import Floats, Strings
from halfwidth.core.months import month_end
from halfwidth.forecast.table import forecast_table
from halfwidth.portfolio.constraints import UNCONSTRAINED, Constraints
from halfwidth.portfolio.errors import PortfolioError, Restart
from halfwidth.portfolio.example import example_market
from halfwidth.portfolio.ledger import Holdings
from halfwidth.portfolio.market import NO_SE, NO_SIZE, Market, read_only
from halfwidth.portfolio.risk.covariance import Covariance
from halfwidth.portfolio.rounding import RELATIVE_ROUNDING, without_noise
from halfwidth.portfolio.solvers.optimise import solve
from halfwidth.portfolio.solvers.problem import Problem, Trading

FROM_CASH = "max_turnover was waived to invest fully from cash"


@dataclass
class Reads:
    """What a strategy asked of its view, which decides how it is run and cached."""

    previous_weights: bool = False
    costs: bool = False
    forecast: bool = False
    covariance: Covariance | None = None
    needs_narrowing: bool = False
    half_width: float | None = None  # the mean of the last that it asked for
    remarks: set[str] = field(default_factory=set)


@dataclass(frozen=True, eq=False, repr=False)
class MarketView:
    """One month of one universe, as it was known at the end of the month before.

    Arrays follow ``assets`` and are read-only. Returns are monthly excess returns, in decimals.
    """

    _market: Market
    _error: ErrorMethod | None
    _previous: Holdings | None  # None while the months run side by side
    _reads: Reads = field(default_factory=Reads)

    @classmethod
    def example(
        cls,
        assets: int | None = None,
        *,
        seed: int = 0,
        forecast: ArrayLike | None = None,
        se: ArrayLike | None = None,
        past_returns: ArrayLike | None = None,
        size: ArrayLike | None = None,
        previous_weights: ArrayLike | None = None,
        trade_cost: ArrayLike | None = None,
    ) -> "MarketView":
        """A month to test a strategy on. What is not given is made up, for 30 assets by default."""
        given = {"forecast": forecast, "se": se, "past_returns": past_returns, "size": size}
        given |= {"previous_weights": previous_weights, "trade_cost": trade_cost}
        market, held = example_market(assets, seed, given)
        return cls(market, None, held)

    def __len__(self) -> int:
        return len(self._market.codes)

    def __repr__(self) -> str:
        return f"MarketView({self.month:%Y-%m}, {len(self)} assets)"

    @property
    def month(self) -> dt.date:
        """The last day of the month in which the weights are held."""
        return month_end(self._market.month)

    @property
    def assets(self) -> Strings:
        """The ids, sorted."""
        return read_only(self._market.block.asset)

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
    def size(self) -> Floats:
        """NaN where it is unknown."""
        if self._market.size is None:
            raise PortfolioError(NO_SIZE)
        return read_only(self._market.size)

    @property
    def past_returns(self) -> Floats:
        """``history`` over the covariance's window."""
        return self.history(self._market.settings.window_months)

    def history(self, months: int) -> Floats:
        """The last months × assets, oldest first; NaN in a gap. Short if the data starts later."""
        if months < 1:
            raise ValueError(f"months must be 1 or more, not {months}")
        return read_only(self._market.returns[-months:])

    @property
    def trade_cost(self) -> Floats:
        """The cost of trading each asset, as a decimal share of the amount traded."""
        self._reads.costs = True
        return read_only(self._market.trade_cost)

    @property
    def previous_weights(self) -> Floats:
        """Last month's weights, drifted by its returns. Reading them chains the months."""
        return read_only(self._holdings().on(self._market.codes))

    @property
    def covariance(self) -> Floats:
        """Σ. A strategy that reads it sees only the assets with a full window, and none stale."""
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
        cost = self._by_asset("trade_cost", trade_cost, least=0) / risk_aversion
        trading = self._trading(cost, constraints.max_turnover, fully_invested)
        covariance, cap = self._covariance(raw_returns), constraints.max_weight or np.inf
        signal = without_noise(
            self._by_asset("mean", mean),
            dollar_neutral=constraints.dollar_neutral,
            long_only=constraints.long_only and not fully_invested,
        )
        problem = Problem(
            covariance.matrix,
            signal / risk_aversion,
            self._by_asset("half_width", half_width, least=0) / risk_aversion,
            trading,
            budget=1.0 if fully_invested else 0.0 if constraints.dollar_neutral else None,
            lower=0.0 if constraints.long_only else -cap,
            upper=cap,
            leverage=constraints.max_leverage or np.inf,
        )
        weights = solve(problem, covariance, self._reads.remarks)
        if weights is None:
            raise PortfolioError(
                f"the constraints are infeasible: no weights on these {len(self)} assets "
                f"{'sum to 1 and ' if fully_invested else ''}meet {constraints}. Loosen one."
            )
        return weights

    def risk_aversion_for(
        self, volatility: float, mean: ArrayLike, constraints: Constraints = UNCONSTRAINED
    ) -> float:
        """The γ at which the mean-variance portfolio had this annual volatility in the window.

        Of the constraints, only ``long_only`` and ``dollar_neutral`` count here: scale cannot
        break them. If that portfolio is all cash, any γ serves, and the answer is 1.
        """
        if not volatility > 0:
            raise ValueError(f"volatility must be above 0, not {volatility}")
        signs = Constraints(constraints.long_only, constraints.dollar_neutral)
        weights, sigma = self.optimise(mean, constraints=signs), self.covariance
        deviation = (self.past_returns @ weights).std(ddof=1)
        if deviation < RELATIVE_ROUNDING * np.abs(weights) @ np.sqrt(sigma.diagonal()):
            deviation = np.sqrt(weights @ sigma @ weights)  # a perfect hedge leaves only rounding
        return float(deviation * np.sqrt(12) / volatility) or 1.0

    def _holdings(self) -> Holdings:
        self._reads.previous_weights = True
        if self._previous is None:
            raise Restart
        return self._previous

    def _covariance(self, raw: bool = False) -> Covariance:
        if not self._market.is_estimable.all():
            self._reads.needs_narrowing = True
            raise Restart
        self._reads.covariance = self._market.covariance(raw)
        return self._reads.covariance

    def _trading(self, cost: Floats, limit: float | None, fully_invested: bool) -> Trading | None:
        if limit is None and not cost.any():
            return None
        held = self._holdings()
        previous = held.on(self._market.codes)
        if limit is None:
            return Trading(previous, cost)
        forced = held.outside(self._market.codes)
        if fully_invested and limit < 1 and not forced and not previous.any():
            self._reads.remarks.add(FROM_CASH)
            return Trading(previous, cost)
        if forced > limit:
            raise PortfolioError(
                f"the constraints are infeasible: closing the positions that left the universe "
                f"takes a turnover of {forced:.3g}, above max_turnover: {limit:g}. Raise it."
            )
        return Trading(previous, cost, limit - forced)

    def _by_asset(self, name: str, values: ArrayLike, least: float = -np.inf) -> Floats:
        array = np.asarray(values, np.float64)
        if array.shape not in ((), (len(self),)):
            raise ValueError(f"{name} has shape {array.shape}, and there are {len(self)} assets")
        if not np.isfinite(array).all() or np.any(array < least):
            raise ValueError(f"{name} must be finite{'' if least else ' and not negative'}")
        return np.broadcast_to(array, len(self))
