"""The base of every strategy, built in or not."""

from abc import ABC, abstractmethod
from typing import ClassVar

from pydantic import ConfigDict

from halfwidth.core.arrays import Floats
from halfwidth.portfolio.view import MarketView

STRATEGY_PLUGINS = "halfwidth.strategies"


class Strategy(ABC):
    """A rule from one month's view of the market to weights.

    Subclass it as a frozen dataclass: the config's keys fill the fields. Months run in any order
    and on any worker, so keep no state between calls; ``view.previous_weights`` is the memory.
    """

    # Optional. Which of the view's se, size, covariance and forecast_covariance the rule reads, so
    # that a run which cannot give them says so before it trains.
    needs: ClassVar[tuple[str, ...]] = ()

    __pydantic_config__: ClassVar[ConfigDict] = ConfigDict(
        extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True
    )

    @abstractmethod
    def weights(self, view: MarketView) -> Floats:
        """Each asset's share of wealth, in the order of ``view.assets``. The rest is cash."""
