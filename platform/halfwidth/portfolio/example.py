"""A made-up month, on which users test their strategies without data or training."""

import numpy as np
from numpy.typing import ArrayLike

from halfwidth.config.portfolio import CovarianceConfig
from halfwidth.core.arrays import Floats
from halfwidth.core.months import month_index
from halfwidth.forecast.block import ForecastBlock
from halfwidth.portfolio.ledger import Holdings
from halfwidth.portfolio.market import Market

_MONTH = month_index(2020, 1)
_WINDOW = 120


def example_market(
    assets: int | None, seed: int, given: dict[str, ArrayLike | None]
) -> tuple[Market, Holdings]:
    """``given`` holds ``MarketView.example``'s arrays; those that are None are drawn."""
    known = {name: np.array(v, np.float64) for name, v in given.items() if v is not None}
    if assets is None:
        assets = next((array.shape[-1] for array in known.values() if array.ndim), 30)
    if assets < 1:
        raise ValueError(f"assets must be 1 or more, not {assets}")
    random = np.random.default_rng(seed)
    drawn = _draw(random, assets)
    arrays = drawn | {name: _shaped(name, array, assets) for name, array in known.items()}
    returns, codes = arrays["past_returns"], np.arange(assets)
    block = ForecastBlock(
        month=np.full(assets, _MONTH),
        asset=np.array([f"A{code:0{len(str(assets - 1))}d}" for code in codes]),
        forecast=arrays["forecast"],
        se_given=arrays["se"],
        loadings=random.normal(random.normal(size=_WINDOW), 1, (assets, _WINDOW)).astype("f4"),
    )
    market = Market(
        month=_MONTH,
        codes=codes,
        block=block,
        size=arrays["size"],
        trade_cost=arrays["trade_cost"],
        returns=returns,
        risk_free=np.zeros(len(returns)),
        settings=CovarianceConfig(window_months=len(returns)),
        is_narrowed=True,  # nobody is there to call the strategy again with fewer assets
    )
    held = np.flatnonzero(arrays["previous_weights"])
    return market, Holdings(held, arrays["previous_weights"][held])


def _draw(random: np.random.Generator, assets: int) -> dict[str, Floats]:
    market = random.normal(0.006, 0.045, (_WINDOW, 1)) * random.normal(1, 0.3, assets)
    return {
        "forecast": random.normal(0.007, 0.006, assets),
        "se": random.uniform(0.002, 0.006, assets),
        "past_returns": market + random.normal(0, 0.07, (_WINDOW, assets)),
        "size": random.lognormal(7, 1.5, assets),
        "previous_weights": np.zeros(assets),
        "trade_cost": np.full(assets, 0.001),
    }


def _shaped(name: str, array: Floats, assets: int) -> Floats:
    if name == "past_returns":
        if array.shape[1:] != (assets,) or len(array) < 2 or not np.isfinite(array).all():
            raise ValueError(f"past_returns must be 2 or more months × {assets} assets, no gaps")
        return np.ascontiguousarray(array)
    if array.shape not in ((), (assets,)):
        raise ValueError(f"{name} has shape {array.shape}, and there are {assets} assets")
    return np.broadcast_to(array, assets).copy()
