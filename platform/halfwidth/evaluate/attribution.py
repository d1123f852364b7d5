"""Where each strategy's return and risk came from."""

import polars as pl

from halfwidth.config.backtest import BacktestConfig
from halfwidth.data.panel import Panel
from halfwidth.portfolio.markets import Assumptions


def attribution_tables(
    weights: pl.DataFrame,
    returns: pl.DataFrame,
    panel: Panel,
    assumptions: Assumptions,
    config: BacktestConfig,
) -> dict[str, pl.DataFrame]:
    return {}
