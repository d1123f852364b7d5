"""A strategy against an index. What is undefined is None."""

from typing import Any

import numpy as np
import polars as pl

from halfwidth.evaluate import performance

INDEX_SCHEMA: dict[str, Any] = {"month": pl.Date, "return": pl.Float64}
RELATIVE = ("tracking_error", "information_ratio", "beta")


def no_index() -> pl.DataFrame:
    return pl.DataFrame(schema=INDEX_SCHEMA)


def relative_metrics(ledger: pl.DataFrame, index: pl.DataFrame) -> dict[str, float | None]:
    """The volatility and Sharpe ratio of net − index, and the slope of net on the index."""
    both = ledger.select("month", "net").join(index, on="month").sort("month")
    if both.height < 2:
        return dict.fromkeys(RELATIVE)
    net, rival = both["net"].to_numpy(), both["return"].to_numpy()
    active = net - rival
    tracks = performance.is_rounding(active - active.mean(), rival)
    covariance = np.cov(net, rival)
    return {
        "tracking_error": 0.0 if tracks else performance.volatility(active),
        "information_ratio": None if tracks else performance.sharpe(active),
        "beta": float(covariance[0, 1] / covariance[1, 1]) if performance.varies(rival) else None,
    }
