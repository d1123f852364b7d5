"""The base of every strategy, built in or not."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from pydantic import ConfigDict

from halfwidth.core.arrays import Floats
from halfwidth.portfolio.parameters import FIELD_RULES
from halfwidth.portfolio.view import MarketView

STRATEGY_PLUGINS = "halfwidth.strategies"


class Strategy(ABC):
    """A rule from one month's view of the market to weights.

    Subclass it as a dataclass, whose fields the config's keys fill, and define ``weights``. What
    that stores on ``self`` is there in the next month. All else here is optional.
    """

    needs: ClassVar[tuple[str, ...]] = ()
    """What the rule reads, so that a run which cannot give it says so before it trains: any of
    ``se``, ``size``, ``covariance`` and ``forecast_covariance``, and the names of kept columns and
    features."""

    benchmark_priority: ClassVar[int] = 0
    """Without ``evaluation.benchmark``, the first strategy with the highest priority is the one
    that the others are tested against. ``ew`` has 2 and ``vw`` has 1."""

    __pydantic_config__: ClassVar[ConfigDict] = FIELD_RULES

    @abstractmethod
    def weights(self, view: MarketView) -> Floats:
        """Choose the month's portfolio.

        Args:
            view: All that is known of the month.

        Returns:
            Each asset's share of wealth, in the order of ``view.assets``, or a dict or pandas
            Series by asset id. A negative weight is a short position, and the rest is cash.
        """

    def describe(self) -> str:
        """What the rule does, in plain words for the report. By default its docstring's start."""
        text = vars(type(self)).get("__doc__") or ""
        is_signature = text.startswith(f"{type(self).__name__}(")  # what @dataclass writes
        return "" if is_signature else " ".join(text.strip().split("\n\n")[0].split())

    def without_intervals(self) -> "Strategy | Mapping[str, Any] | None":
        """The same rule with the intervals ignored, as an object or as keys of a config.

        If the run has it too, with the same universe, calendar and scale, the two are tested
        against each other to show whether the intervals help.
        """
        return None

    def sensitivity_curves(self, view: MarketView) -> Mapping[str, Callable[[MarketView], Floats]]:
        """Named rules for the charts of one asset's weight against its error and its forecast.

        Only a strategy that needs the covariance and the errors has these charts.

        Args:
            view: The month that is charted.

        Returns:
            For each curve's name, a function from a view to weights. With none, the strategy itself
            is drawn.
        """
        return {}
