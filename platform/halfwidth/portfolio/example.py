"""A made-up month, on which users test their strategies without data or training."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from halfwidth.config.base import parse_month
from halfwidth.core.arrays import Floats
from halfwidth.core.errors import did_you_mean
from halfwidth.core.names import normalise
from halfwidth.forecast.block import ForecastBlock
from halfwidth.portfolio.account import LEDGER_SCHEMA, Entry, Holdings
from halfwidth.portfolio.costs.by_asset import AssetCosts
from halfwidth.portfolio.exposures import BETA_MONTHS, Listing
from halfwidth.portfolio.market import Market
from halfwidth.portfolio.risk.model import RiskModel

_WINDOW = 120


def example_market(
    assets: int | None,
    seed: int,
    month: str | dt.date,
    given: Mapping[str, ArrayLike | None],
    columns: Mapping[str, ArrayLike],
    ranks: Mapping[str, ArrayLike],
) -> tuple[Market, Holdings]:
    """``given`` holds ``MarketView.example``'s arrays; those that are None are drawn."""
    known = {name: np.array(v, np.float64) for name, v in given.items() if v is not None}
    kept = {normalise(name): _column(values) for name, values in columns.items()}
    ranked = {normalise(name): _ranks(name, values) for name, values in ranks.items()}
    if assets is None:
        every = [*known.values(), *kept.values(), *ranked.values()]
        assets = next((array.shape[-1] for array in every if array.ndim), 30)
    if assets < 1:
        raise ValueError(f"assets must be 1 or more, not {assets}")
    random, index = np.random.default_rng(seed), parse_month(month)
    arrays = _draw(random, assets)
    for name, array in known.items():
        arrays[name] = (_window if name == "past_returns" else _shaped)(name, array, assets)
    returns, codes = arrays["past_returns"], np.arange(assets)
    block = ForecastBlock(
        month=np.full(assets, index),
        asset=np.array([f"A{code:0{len(str(assets - 1))}d}" for code in codes]),
        forecast=arrays["forecast"],
        se_given=arrays["se"],
        loadings=random.normal(random.normal(size=_WINDOW), 1, (assets, _WINDOW)).astype("f4"),
    )
    by_feature = [_shaped(name, array, assets) for name, array in ranked.items()]
    kept = {name: _shaped(name, array, assets) for name, array in kept.items()}
    matrix, recent = np.array(by_feature).reshape(-1, assets).T, returns[-BETA_MONTHS:]
    rates = (arrays[name] for name in ("trade_cost", "borrow_cost", "impact_cost", "volume"))
    market = Market(
        month=index,
        codes=codes,
        assets=block.asset,
        size=arrays["size"],
        columns=kept,
        features=tuple(ranked),
        ranks=matrix,
        returns=returns,
        risk_free=np.zeros(len(returns)),
        block=block,
        costs=AssetCosts.of(assets, *rates),
        risk=RiskModel(len(returns)),
        listing=Listing(codes, kept, tuple(ranked), matrix, recent, recent.mean(axis=1)),
        is_narrowed=True,  # nobody is there to call the strategy again with fewer assets
    )
    held = np.flatnonzero(arrays["previous_weights"])
    return market, Holdings(held, arrays["previous_weights"][held])


def example_ledger(table: Any, month: int) -> tuple[Entry, ...]:
    """Its rows become the months just before ``month``."""
    if table is None:
        return ()
    if not isinstance(table, Mapping) and not hasattr(table, "columns"):
        raise ValueError('track_record must be a frame or a dict, such as {"net": [0.01, -0.02]}')
    names = [n for n in getattr(table, "columns", table) if n not in ("strategy", "month")]
    for name in names:
        if name not in LEDGER_SCHEMA:
            hint = did_you_mean(name, LEDGER_SCHEMA)
            raise ValueError(f"track_record has no column {name!r}.{hint}")
    columns = [np.array(table[name], np.float64, ndmin=1) for name in names]
    if len(set(map(len, columns))) > 1:
        raise ValueError("the columns of track_record must have one length")
    rows = [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
    return tuple(row | {"month": at} for at, row in enumerate(rows, month - len(rows)))


def _draw(random: np.random.Generator, assets: int) -> dict[str, Floats]:
    market = random.normal(0.006, 0.045, (_WINDOW, 1)) * random.normal(1, 0.3, assets)
    return {
        "forecast": random.normal(0.007, 0.006, assets),
        "se": random.uniform(0.002, 0.006, assets),
        "past_returns": market + random.normal(0, 0.07, (_WINDOW, assets)),
        "size": random.lognormal(7, 1.5, assets),
        "previous_weights": np.zeros(assets),
        "trade_cost": np.full(assets, 0.001),
        "borrow_cost": np.zeros(assets),
        "impact_cost": np.zeros(assets),
        "volume": np.ones(assets),
    }


def _column(values: ArrayLike) -> NDArray[Any]:
    """As a run gives it: numbers, or text with "" in gaps."""
    cells = np.array(values, object)
    if not any(isinstance(cell, str) for cell in cells.flat):
        return cells.astype(np.float64)
    text = ["" if cell is None or cell != cell else str(cell) for cell in cells.flat]
    return np.array(text).reshape(cells.shape)


def _ranks(name: str, values: ArrayLike) -> Floats:
    ranks = np.array(values, np.float64)
    if not ((ranks >= 0) & (ranks <= 1)).all():
        raise ValueError(f"the ranks of {name} must lie between 0 and 1")
    return ranks


def _window(name: str, array: Floats, assets: int) -> Floats:
    if array.shape[1:] != (assets,) or len(array) < 2 or not np.isfinite(array).all():
        raise ValueError(f"{name} must be 2 or more months × {assets} assets, no gaps")
    return np.ascontiguousarray(array)


def _shaped(name: str, array: NDArray[Any], assets: int) -> NDArray[Any]:
    if array.shape not in ((), (assets,)):
        raise ValueError(f"{name} has shape {array.shape}, and there are {assets} assets")
    return np.broadcast_to(array, assets).copy()
