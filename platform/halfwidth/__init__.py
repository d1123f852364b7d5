"""Walk-forward backtests in which every forecast has a confidence interval.

The names in ``__all__`` are the whole public API. They load on first use, which keeps the command
line and Ray's workers quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from halfwidth.config.loading.load import read_config
    from halfwidth.core.errors import HalfwidthError, InputError
    from halfwidth.forecast.models.model import Model, TrainingSet
    from halfwidth.forecast.uncertainty.method import Forecasts, IntervalMethod
    from halfwidth.portfolio.asset_view import AssetView
    from halfwidth.portfolio.constraints import Constraints
    from halfwidth.portfolio.costs.model import CostModel
    from halfwidth.portfolio.selection import equal_weight_top, false_discovery_selection
    from halfwidth.portfolio.strategy import Strategy
    from halfwidth.portfolio.view import MarketView
    from halfwidth.workflows.backtest import run
    from halfwidth.workflows.estimator import IntervalForecaster
    from halfwidth.workflows.next_month.call import Targets, next_month
    from halfwidth.workflows.preflight.call import Check, check
    from halfwidth.workflows.results import Results, open_run
    from halfwidth.workflows.sweep.call import Sweep, sweep

__all__ = [
    "AssetView",
    "Check",
    "Constraints",
    "CostModel",
    "Forecasts",
    "HalfwidthError",
    "InputError",
    "IntervalForecaster",
    "IntervalMethod",
    "MarketView",
    "Model",
    "Results",
    "Strategy",
    "Sweep",
    "Targets",
    "TrainingSet",
    "check",
    "equal_weight_top",
    "false_discovery_selection",
    "next_month",
    "open_run",
    "read_config",
    "run",
    "sweep",
]

_HOMES = {
    "AssetView": "portfolio.asset_view",
    "Check": "workflows.preflight.call",
    "Constraints": "portfolio.constraints",
    "CostModel": "portfolio.costs.model",
    "Forecasts": "forecast.uncertainty.method",
    "HalfwidthError": "core.errors",
    "InputError": "core.errors",
    "IntervalForecaster": "workflows.estimator",
    "IntervalMethod": "forecast.uncertainty.method",
    "MarketView": "portfolio.view",
    "Model": "forecast.models.model",
    "Results": "workflows.results",
    "Strategy": "portfolio.strategy",
    "Sweep": "workflows.sweep.call",
    "Targets": "workflows.next_month.call",
    "TrainingSet": "forecast.models.model",
    "check": "workflows.preflight.call",
    "equal_weight_top": "portfolio.selection",
    "false_discovery_selection": "portfolio.selection",
    "next_month": "workflows.next_month.call",
    "open_run": "workflows.results",
    "read_config": "config.loading.load",
    "run": "workflows.backtest",
    "sweep": "workflows.sweep.call",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'halfwidth' has no attribute {name!r}")
    return getattr(import_module(f"halfwidth.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
