"""The same backtest here and in cvxportfolio: ``python scripts/cvxportfolio_study.py CONFIG``.

CONFIG's ``data`` must be one Parquet panel with volumes. The study holds its most traded stocks
that have a full history, by mean-variance on ridge forecasts, with costs and a leverage limit. It
prints both times, on one core, and how far the weights and the ledgers are apart.

cvxportfolio is handed the forecasts and each month's covariance ready-made, and takes the fastest
of its settings that agrees with us. Our time includes estimating POET.
It is no dependency: ``pip install cvxportfolio``.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from threadpoolctl import threadpool_limits

from halfwidth.config.loading.load import load_config
from halfwidth.core.arrays import Floats
from halfwidth.core.months import month_end, month_label
from halfwidth.core.store import Store
from halfwidth.data.dataset import load_dataset
from halfwidth.data.panel import TRADING_DAYS
from halfwidth.pipeline.portfolios.stage import run_portfolios
from halfwidth.pipeline.study import Study, prepare
from halfwidth.portfolio.market import Market
from halfwidth.portfolio.markets import Markets
from halfwidth.portfolio.risk.covariance import FactorCovariance
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.runtime.units import Shared

TRADE_BPS, LEVERAGE, RISK_AVERSION, WINDOW = 10, 3.0, 10.0, 240
SOLVERS = ("OSQP", "SCS", "CLARABEL")
TIGHT: dict[str, Any] = {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-13, "tol_feas": 1e-11}
AGREEMENT = 0.01  # the most that a timed solver's weight may be from ours


@dataclass(frozen=True)
class Backtest:
    weights: Floats  # months × assets
    gross: Floats
    costs: Floats
    seconds: float


def choose_stocks(path: Path, assets: int, months: int) -> tuple[dict[str, Any], pl.DataFrame]:
    """The config's data and schedule, and the rows of a universe that never changes."""
    config = load_config(path, ["costs.impact.capital=1"])
    panel = load_dataset(config, None).panel
    tested = range(panel.last_month - months + 1, panel.last_month + 1)
    rows = panel.rows(tested)
    assert panel.volume is not None
    volumes = np.zeros((months, len(panel.assets)))
    volumes[panel.month[rows] - tested.start, panel.asset[rows]] = panel.volume[rows]
    whole = np.isfinite(panel.returns[-WINDOW - months :]).all(axis=0) & (volumes > 0).all(axis=0)
    if whole.sum() < assets:
        raise SystemExit(f"Only {whole.sum()} assets have all the returns and volumes.")
    chosen = panel.assets[np.argsort(-np.where(whole, volumes[0], 0))[:assets]].tolist()
    frame = pl.read_parquet(config.data.path).filter(
        pl.col(config.data.columns.asset).is_in(chosen)
    )
    data = config.data.model_dump(mode="json", by_alias=True, exclude_unset=True)
    return {"data": data, "schedule": {"first_test": month_label(tested.start)}}, frame


def plan(
    base: dict[str, Any], frame: pl.DataFrame, risk: str, impact: Any, confidence: float
) -> Study:
    strategy = {"name": "S", "use": "mve", "cost_aware": True}
    strategy |= {"use": "ua_mv", "confidence": confidence} if confidence else {}
    strategy |= {"target_volatility": None, "risk_aversion": RISK_AVERSION}
    config = base | {
        "model": {"kind": "ridge"},
        "intervals": {"method": "analytic"},
        "covariance": {"kind": risk} | ({"window_months": WINDOW} if risk == "poet" else {}),
        "costs": {"trade_bps": TRADE_BPS} | ({"impact": impact} if impact else {}),
        "strategies": [strategy | {"constraints": {"max_leverage": LEVERAGE}}],
    }
    return prepare(load_config(config, []), None, frame)


def ours(study: Study, sources: Any) -> Backtest:
    """The whole portfolio stage, with an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        store, panel, start = Store(Path(folder)), study.dataset.panel, time.perf_counter()
        output = run_portfolios(
            study.portfolios, Shared(panel), sources, InlineExecutor(store), store
        )
        seconds = time.perf_counter() - start
    ledger, held = output.returns, output.weights
    weights = np.zeros((len(ledger), len(panel.assets)))
    months = np.searchsorted(ledger["month"].to_numpy(), held["month"].to_numpy())
    weights[months, np.searchsorted(panel.assets, held["asset"].to_numpy())] = held["weight"]
    gross = ledger["gross"].to_numpy()
    return Backtest(weights, gross, gross - ledger["net"].to_numpy(), seconds)


def open_markets(study: Study, sources: Any) -> list[Market]:
    plan, (own,) = study.portfolios, sources.values()
    blocks = [source.load() for source in own]
    markets = Markets(study.dataset.panel, plan.assumptions, plan.universes.named[None], blocks)
    return [markets.open(month) for month in plan.months]


def theirs(
    study: Study, markets: list[Market], confidence: float, constant: bool = True, **solver: Any
) -> Backtest:
    """With ``constant``, each month starts from the same capital, as ours does."""
    import cvxportfolio as cvx

    panel, months, impact = study.dataset.panel, study.portfolios.months, study.config.costs.impact
    capital, names, rows = impact.capital if impact else 1e6, list(panel.assets), panel.rows(months)
    calendar = pd.to_datetime([month_end(m) for m in range(months.start - 2, months.stop + 1)])
    dates = calendar[2:-1]

    def by_month(values: Any) -> pd.DataFrame:
        return pd.DataFrame(np.reshape(values, (len(dates), -1)), dates, names)

    def stacked(matrices: list[Floats], labels: Sequence[Any]) -> pd.DataFrame:
        return pd.DataFrame(np.vstack(matrices), pd.MultiIndex.from_product([dates, labels]), names)

    rate = panel.risk_free[months.start - panel.first_month :]
    returns = by_month(panel.target[rows]).add(rate, axis=0).assign(cash=rate)
    daily, volumes, terms = None, None, {}
    if panel.volume is not None and panel.volatility is not None:
        # Its ledger takes the volume of the period itself, so it gets last month's under that date.
        daily = by_month(panel.volume[rows] / TRADING_DAYS)
        volumes = daily.reindex(calendar, fill_value=1.0)
        terms = {"b": 1.0, "sigma": by_month(panel.volatility[rows])}
    cost = partial(cvx.TransactionCost, a=TRADE_BPS / 1e4, **terms)

    estimates = [market.covariance() for market in markets]
    if factored := [each for each in estimates if isinstance(each, FactorCovariance)]:
        loadings = stacked([e.loadings.T for e in factored], range(factored[0].loadings.shape[1]))
        risk = cvx.FactorModelCovariance(loadings, by_month([each.specific for each in factored]))
    else:
        risk = cvx.FullCovariance(stacked([each.matrix for each in estimates], names))
    forecasts = by_month([market.forecast for market in markets])
    objective = cvx.ReturnsForecast(forecasts) - RISK_AVERSION / 2 * risk - cost(volume_hat=daily)
    if confidence:
        error = study.portfolios.strategies[0].error
        widths = [market.block.half_width(confidence, error) for market in markets]
        objective -= cvx.ReturnsForecastError(by_month(widths))
    policy = cvx.SinglePeriodOptimization(
        objective, [cvx.LeverageLimit(LEVERAGE)], include_cash_return=False, **solver
    )
    data = cvx.UserProvidedMarketData(
        returns.reindex(calendar, fill_value=0.0), volumes, cash_key="cash",
        min_history=pd.Timedelta(0),
    )  # fmt: skip
    with tempfile.TemporaryDirectory() as folder:
        simulator = cvx.MarketSimulator(market_data=data, costs=[cost()], base_location=folder)
        booked: list[tuple[Floats, float, float]] = []
        simulator.simulate = _recording(simulator.simulate, booked, capital if constant else None)
        start = time.perf_counter()
        simulator.backtest(policy, dates[0], calendar[-1], initial_value=capital)
        seconds = time.perf_counter() - start
    weights, gross, costs = map(np.array, zip(*booked, strict=True))
    return Backtest(weights, gross, costs, seconds)


def _recording(
    simulate: Callable[..., Any], booked: list[tuple[Floats, float, float]], capital: float | None
) -> Callable[..., Any]:
    def step(**month: Any) -> Any:
        after, shares, trades, costs, seconds = simulate(**month)
        wealth, paid = month["h"].sum(), sum(costs.values())
        growth = 1 + month["current_returns"].iloc[-1]
        before_costs = after.sum() + paid * growth  # it pays them from cash, ahead of the interest
        weights = (month["h"] + trades).to_numpy()[:-1] / wealth
        booked.append((weights, before_costs / wealth - growth, paid / wealth))
        if capital is not None:
            after.iloc[-1] += paid * growth
            after *= capital / before_costs
        return after, shares, trades, costs, seconds

    return step


def apart(one: Backtest, other: Backtest) -> str:
    gaps = {
        name: getattr(one, name) - getattr(other, name) for name in ("weights", "gross", "costs")
    }
    return ", ".join(f"{name} {np.abs(gap).max():.1e}" for name, gap in gaps.items())


def compare(study: Study, confidence: float, solvers: Sequence[str], repeats: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        store = Store(Path(folder))
        forecasts = study.forecasts.run(Shared(study.dataset.panel), InlineExecutor(store), store)
        mine = partial(ours, study, forecasts.sources)
        other = partial(theirs, study, open_markets(study, forecasts.sources), confidence)
        own, agreeing = mine(), []
        for setting in _settings(study, solvers):
            run = other(**setting)
            print(f"  {setting}: {run.seconds:.2f} s; at most {apart(own, run)} apart", flush=True)
            if np.abs(run.weights - own.weights).max() < AGREEMENT:
                agreeing.append((run.seconds, setting))
        best = min(agreeing, key=lambda each: each[0])[1]
        # In turns, because a machine's speed drifts.
        times = np.array([(mine().seconds, other(**best).seconds) for _ in range(repeats)])
    (fast, slow), ratios = np.median(times, axis=0), times[:, 1] / times[:, 0]
    print(f"  Medians: Halfwidth {fast:.2f} s, and {best} {slow:.2f} s")
    print(f"  Ratio: {slow / fast:.1f}, and {ratios.min():.1f} to {ratios.max():.1f} by turn")
    tight = other(solver="CLARABEL", ignore_dpp=True, **TIGHT)
    print(f"  At tight tolerances: {apart(own, tight)}")
    free = other(False, **best)
    costs = f"costs {12 * free.costs.mean():.2%} a year against {12 * own.costs.mean():.2%}"
    print(f"  With wealth that compounds: {apart(own, free)}; {costs}")


def _settings(study: Study, solvers: Sequence[str]) -> list[dict[str, Any]]:
    """OSQP takes no impact. With that and a dense Σ, compiling once for all months takes 24 GB."""
    impact, dense = study.config.costs.impact, study.config.covariance.kind == "poet"
    return [
        {"solver": name, "ignore_dpp": monthly}
        for name in solvers
        for monthly in ((True,) if impact and dense else (True, False))
        if not (impact and name == "OSQP")
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("--assets", type=int, default=500)
    parser.add_argument("--months", type=int, default=60)
    parser.add_argument("--confidence", type=float, default=0.0, help="above 0, it is UA-MV")
    parser.add_argument("--capital", type=float, default=1e8)
    parser.add_argument("--volatility", default="daily_vol", help="the column of daily volatility")
    parser.add_argument("--risk", nargs="+", default=["poet", "characteristics"])
    parser.add_argument("--solvers", nargs="+", default=SOLVERS)
    parser.add_argument("--repeats", type=int, default=5)
    given = parser.parse_args()
    base, frame = choose_stocks(given.config, given.assets, given.months)
    warnings.simplefilter("ignore")  # cvxpy's, of inaccuracy: the distances show it
    for risk in given.risk:
        for impact in (None, {"capital": given.capital, "volatility": given.volatility}):
            print(f"{risk}, {'with impact' if impact else 'linear costs'}", flush=True)
            study = plan(base, frame, risk, impact, given.confidence)
            with threadpool_limits(1):
                compare(study, given.confidence, given.solvers, given.repeats)


if __name__ == "__main__":
    main()
