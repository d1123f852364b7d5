"""How the forecast stage hands its blocks to the portfolio stage."""

from collections.abc import Callable
from dataclasses import dataclass

from halfwidth.forecast.block import ForecastBlock


@dataclass(frozen=True)
class ForecastSource:
    """One block, left on disk until it is needed. A run's sources follow on without a gap."""

    months: range
    key: str  # changes whenever the block's content does
    load: Callable[[], ForecastBlock]
