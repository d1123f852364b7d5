"""One draw from a world: a panel to learn from, and the truth that its forecasts aim at."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from halfwidth.core.arrays import Floats, Floats32, Ints, Strings
from halfwidth.core.months import month_index
from halfwidth.data.panel import Panel

FIRST_MONTH = month_index(1980, 1)


@dataclass(frozen=True)
class History:
    """The panel's last month is the one to forecast, and has no returns."""

    panel: Panel
    truth: Floats  # each row's expected return, given its characteristics

    @classmethod
    def of(
        cls,
        assets: Strings,
        month: Ints,
        asset: Ints,
        ranks: Floats32,
        truth: Floats,
        shocks: Floats,
    ) -> Self:
        """From rows sorted by ``month``, which counts from 0, and then by ``asset``."""
        months = int(month[-1])
        past = month < months
        target = np.where(past, truth + shocks, np.nan)
        returns = np.full((months, len(assets)), np.nan)
        returns[month[past], asset[past]] = target[past]
        panel = Panel(
            assets=assets,
            feature_names=tuple(f"x{number + 1}" for number in range(ranks.shape[1])),
            month=(month + FIRST_MONTH).astype(np.int32),
            asset=asset.astype(np.int32),
            ranks=ranks,
            target=target,
            size=None,
            trade_bps=None,
            first_month=FIRST_MONTH,
            returns=returns,
            risk_free=np.zeros(months),
        )
        return cls(panel, truth)

    @property
    def test(self) -> range:
        return range(self.panel.last_month + 1, self.panel.last_month + 2)


class World(Protocol):
    @property
    def identity(self) -> str:
        """A hash of all but the code that decides what is drawn."""

    def draws(self, random: np.random.Generator) -> Iterator[History]:
        """Histories without end, which share one draw of the characteristics."""
