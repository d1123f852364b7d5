"""What is compared: single assets, and portfolios whose weights owe nothing to the forecasts."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from halfwidth.core.arrays import Floats, Floats32
from halfwidth.data.panel import Panel
from halfwidth.forecast.block import ForecastBlock

SCOPES = {
    "assets": "single assets",
    "relative": "assets less their month's mean",
    "long_short": "long-short portfolios",
    "equal_weight": "the equal-weighted portfolio",
}


def by_scope(block: ForecastBlock, panel: Panel) -> dict[str, ForecastBlock]:
    """A block for each scope that has rows. In those of portfolios, ``asset`` is their name."""
    parts: dict[str, list[ForecastBlock]] = {scope: [] for scope in SCOPES}
    for month in np.unique(block.month).tolist():
        ranks = panel.ranks[panel.rows(range(month, month + 1))]
        for scope, part in _of_month(block.in_month(month), ranks, panel.feature_names):
            parts[scope].append(part)
    return {scope: _joined(each) for scope, each in parts.items() if each}


def long_short_weights(ranks: Floats32) -> Floats:
    """Characteristics × assets: one dollar in the top third, less one in the bottom third.

    Tied assets stay together. Each characteristic must vary.
    """
    low, high = np.quantile(ranks, [1 / 3, 2 / 3], axis=0)
    top, bottom = ranks >= high, ranks <= low
    weights = top / top.sum(axis=0) - bottom / bottom.sum(axis=0)
    return np.asarray((weights / weights.clip(0).sum(axis=0)).T)


def _of_month(
    block: ForecastBlock, ranks: Floats32, features: tuple[str, ...]
) -> Iterator[tuple[str, ForecastBlock]]:
    yield "assets", block
    yield "equal_weight", block.portfolios(np.array(["equal_weight"]), _mean)
    if (varies := np.ptp(ranks, axis=0) > 0).any():
        # The level that all assets share is one draw. Without it, the rest can be seen.
        yield "relative", block.portfolios(block.asset, lambda values: values - _mean(values))
        weights = long_short_weights(ranks[:, varies])
        yield (
            "long_short",
            block.portfolios(np.array(features)[varies], partial(np.matmul, weights)),
        )


def _mean(values: Floats) -> Floats:
    return np.asarray(values.mean(axis=0, dtype=np.float64, keepdims=True))


def _joined(blocks: list[ForecastBlock]) -> ForecastBlock:
    parts = [block.to_arrays() for block in blocks]
    return ForecastBlock.from_arrays(
        {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    )
