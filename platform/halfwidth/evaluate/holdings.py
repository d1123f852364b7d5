"""What each strategy held most of."""

import polars as pl

from halfwidth.config.evaluation import EvaluationConfig
from halfwidth.data.panel import Panel


def check_holdings(config: EvaluationConfig, panel: Panel, months: range) -> None:
    """Raises InputError for what would stop ``holding_tables`` after the training."""


def holding_tables(
    weights: pl.DataFrame, panel: Panel, config: EvaluationConfig
) -> dict[str, pl.DataFrame]:
    return {}
