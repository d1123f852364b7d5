"""Panels, forecasts and views for the portfolio tests, made without files or training."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from halfwidth.config.backtest import BacktestConfig
from halfwidth.core.digest import digest
from halfwidth.core.months import month_index
from halfwidth.core.store import Store
from halfwidth.data.panel import Column, Panel
from halfwidth.forecast.block import ForecastBlock, interquartile_error
from halfwidth.forecast.uncertainty.select import resolve_error
from halfwidth.pipeline.forecasts.source import ForecastSource
from halfwidth.pipeline.portfolios.plan import plan_portfolios
from halfwidth.pipeline.portfolios.stage import run_portfolios
from halfwidth.portfolio.account import CASH
from halfwidth.portfolio.costs.by_asset import AssetCosts
from halfwidth.portfolio.exposures import Listing
from halfwidth.portfolio.market import Market
from halfwidth.portfolio.risk.model import RiskModel
from halfwidth.portfolio.view import MarketView
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.runtime.units import Shared

FIRST = month_index(2000, 1)
WINDOW = 36


def factor_returns(months, assets, seed=0):
    random = np.random.default_rng(seed)
    loadings = random.normal([[1.0], [0.0]], 0.4, (2, assets))
    noise = random.normal(0, 1, (months, assets)) * random.uniform(0.03, 0.1, assets)
    return 0.008 + random.normal(0, 0.04, (months, 2)) @ loadings + noise


def estimate_covariance(returns, kind):
    return RiskModel(len(returns), kind).estimate(returns)


def asset_names(count):
    return np.array([f"A{number:03d}" for number in range(count)])


def make_panel(returns, risk_free=0.002, size=None, trade_bps=None, names=None):
    """An asset has a row in the month after each of its returns. Matrices are months × assets."""
    step, asset = np.nonzero(np.isfinite(returns))
    following = np.vstack([returns[1:], np.full(returns.shape[1], np.nan)])
    return Panel(
        assets=asset_names(returns.shape[1]) if names is None else np.array(names),
        feature_names=("x",),
        month=(FIRST + step + 1).astype(np.int32),
        asset=asset.astype(np.int32),
        ranks=np.full((len(step), 1), 0.5, np.float32),
        target=following[step, asset],
        size=None if size is None else np.broadcast_to(size, returns.shape)[step, asset],
        trade_bps=None if trade_bps is None else trade_bps[step, asset],
        first_month=FIRST,
        returns=returns,
        risk_free=np.broadcast_to(risk_free, len(returns)).copy(),
    )


def make_block(month, names):
    """An asset's numbers depend only on its name and the month."""
    rows = [np.random.default_rng([month, int(digest(str(name)), 16)]) for name in names]
    numbers = np.array([random.standard_normal(41) for random in rows])
    common = np.random.default_rng(month).standard_normal(41)
    loadings, draws = np.split((numbers + common)[:, 1:] * 0.003, 2, axis=1)
    loadings = (loadings / np.sqrt(20)).astype(np.float32)
    return ForecastBlock(
        month=np.full(len(names), month),
        asset=np.array(names),
        forecast=0.006 + 0.006 * numbers[:, 0],
        se_analytic=np.linalg.norm(loadings.astype(float), axis=1),
        se_bootstrap=interquartile_error(draws),
        loadings=loadings,
        draws=draws.astype(np.float32),
    )


def make_market(returns, kind="sample", risk_free=0.0, trade_cost=0.0, size=None, **fields):
    """The month after ``returns``. Keywords replace the fields of its ForecastBlock."""
    (months, count), month = returns.shape, FIRST + len(returns)
    block = make_block(month, asset_names(count)).to_arrays() | fields
    return Market(
        month=month,
        codes=np.arange(count),
        assets=block["asset"],
        block=ForecastBlock(**block),
        size=size,
        columns={},
        features=(),
        ranks=np.empty((count, 0), np.float32),
        costs=AssetCosts.of(count, trade_cost),
        returns=returns,
        risk_free=np.broadcast_to(risk_free, months).copy(),
        risk=RiskModel(months, kind),
        listing=Listing(np.arange(count), {}, (), np.empty((count, 0)), returns, returns.mean(1)),
    )


def make_view(returns, error="analytic", previous=CASH, **keys):
    return MarketView(make_market(returns, **keys), error and resolve_error(error), previous)


def gappy_panel(months=66, assets=12, **keys):
    """The first asset enters late, the second leaves early and the third has a gap."""
    returns = factor_returns(66, assets)[:months]
    returns[:30, 0] = returns[55:, 1] = returns[50:52, 2] = np.nan
    return make_panel(returns, size=np.arange(1.0, assets + 1), **keys)


def with_columns(panel, rank=None, **columns):
    """Matrices are months × assets, as they stood at each month's end. ``rank`` is feature x's."""

    def by_row(values):
        return np.broadcast_to(values, panel.returns.shape)[panel.month - FIRST - 1, panel.asset]

    kept = {}
    for name, values in columns.items():
        if (values := by_row(values)).dtype.kind == "U":
            labels, codes = np.unique(values, return_inverse=True)
            kept[name] = Column(codes.astype(np.int32), labels)
        else:
            kept[name] = Column(values.astype(np.float64), None)
    ranks = panel.ranks if rank is None else by_row(rank).astype(np.float32)[:, None]
    return replace(panel, kept=kept, ranks=ranks)


def weight_matrix(output, name, stage):
    """The stage's months × all the panel's assets."""
    matrix = np.zeros((len(stage.months), len(stage.panel.assets)))
    for _, month, asset, weight in output.weights.filter(strategy=name).iter_rows():
        at = month_index(month.year, month.month) - stage.months.start
        matrix[at, stage.panel.assets.tolist().index(asset)] = weight
    return matrix


@dataclass
class Stage:
    """The portfolio stage on made-up forecasts. ``executor.records`` tells what really ran."""

    folder: object
    panel: Panel = field(default_factory=gappy_panel)
    months: range = range(FIRST + 48, FIRST + 66)
    source_months: int = 6
    edit: object = None  # changes each block's arrays
    executor: object = None

    def block(self, months):
        parts = []
        for month in months:
            names = self.panel.assets[self.panel.asset[self.panel.month == month]]
            parts.append(make_block(month, names).to_arrays())
        arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return ForecastBlock(**(self.edit(arrays) if self.edit else arrays))

    def plan(self, strategies, **sections):
        config = {
            "data": {"path": "panel.parquet"} | sections.pop("data", {}),
            "schedule": {"first_test": "2004-01"},
            "covariance": {"window_months": WINDOW} | sections.pop("covariance", {}),
            "strategies": [{"name": name, **keys} for name, keys in strategies.items()],
        }
        available = set(self.block(self.months[:1]).to_arrays())
        config = BacktestConfig.model_validate(config | sections)
        return plan_portfolios(
            config, self.panel, self.months, {each.name: available for each in config.forecasters}
        )

    def run(self, strategies, holdings=None, executor=InlineExecutor, **sections):
        sources, store = [], Store(self.folder / "cache")
        for start in self.months[:: self.source_months]:
            months = range(start, min(start + self.source_months, self.months.stop))
            block = self.block(months)
            key = digest(*block.to_arrays().values())
            sources.append(ForecastSource(months, key, partial(block.in_months, months)))
        plan, self.executor = self.plan(strategies, **sections), executor(store)
        by_model = {each.model: sources for each in plan.strategies}
        return run_portfolios(plan, Shared(self.panel), by_model, self.executor, store, holdings)

    def ran(self):
        return [each.name for each in self.executor.records if each.name.startswith("portfolios")]


def messages(findings, level="warning", but=None):
    """``but`` is a topic to leave out: these small markets truly miss an in-sample target."""
    return [each.message for each in findings if each.level == level and each.topic != but]


def with_forecasts(make):
    """For ``Stage.edit``: ``make`` turns a block's own forecasts into those to use."""
    return lambda arrays: arrays | {"forecast": make(arrays["forecast"])}
