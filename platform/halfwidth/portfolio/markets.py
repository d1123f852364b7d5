"""From the panel and the forecasts to each month's Market."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from halfwidth.core.arrays import Bools, Floats, Ints
from halfwidth.data.panel import Panel
from halfwidth.forecast.block import ForecastBlock
from halfwidth.forecast.stored import Block
from halfwidth.portfolio.costs.rates import Costs
from halfwidth.portfolio.errors import PortfolioError
from halfwidth.portfolio.exposures import Listing
from halfwidth.portfolio.market import Market
from halfwidth.portfolio.remarks import TIED_SIZES, UNLISTED, tie_remark
from halfwidth.portfolio.risk.characteristics import CharacteristicsModel
from halfwidth.portfolio.risk.model import RiskModel
from halfwidth.portfolio.ties import watch_ties
from halfwidth.portfolio.universe import Universe, size_ranks


@dataclass(frozen=True)
class Assumptions:
    """What all the strategies of a run have in common."""

    costs: Costs
    risk: RiskModel
    missing_return: float  # what a held asset earns in a month without a return
    market: Floats = field(default_factory=lambda: np.empty(0))  # by the panel's month, for betas
    coded: frozenset[str] = frozenset()  # the kept columns whose numbers are codes of groups
    characteristics: CharacteristicsModel | None = None


@dataclass
class Markets:
    """One universe over the months of some forecasts."""

    panel: Panel
    assumptions: Assumptions
    universe: Universe
    blocks: Sequence[Block]
    _latest: Market | None = field(default=None, init=False)
    _unpacked: tuple[int, ForecastBlock] | None = field(default=None, init=False)

    def open(self, month: int) -> Market:
        """Strategies that go through the months in step get one Market, and share its estimates."""
        if self._latest is None or self._latest.month != month:
            self._latest = self._build(month)
        return self._latest

    def listed(self, month: int) -> Ints:
        """The codes of all the assets that are in the data, in the universe or not."""
        return self.panel.asset[self.panel.rows(range(month, month + 1))]

    def forecasts(self, month: int, codes: Ints) -> ForecastBlock | None:
        """None if one of these assets has no forecast."""
        block, places, found = self._locate(month, codes)
        return block.take(places) if found.all() else None

    def _locate(self, month: int, codes: Ints) -> tuple[ForecastBlock, Ints, Bools]:
        if self._unpacked is None or self._unpacked[0] != month:
            covering = next(block for block in self.blocks if month <= block.month[-1])
            self._unpacked = month, covering.in_month(month)
        block, names = self._unpacked[1], self.panel.assets[codes]
        places = np.searchsorted(block.asset, names).clip(max=len(block.asset) - 1)
        return block, places, block.asset[places] == names

    def _build(self, month: int) -> Market:
        panel, listed = self.panel, self.listed(month)
        block, places, has_forecast = self._locate(month, listed)
        with watch_ties() as ties:
            members = self.universe.members(panel, month, has_forecast)
        if not len(members):
            raise PortfolioError("no asset of its universe has a forecast.")
        remarks = tie_remark(TIED_SIZES, ties)
        if has_forecast.sum() < len(block.asset):
            remarks.add(UNLISTED)
        size = None if panel.size is None else panel.size[panel.rows(range(month, month + 1))]
        least, median = size_ranks(size, members)
        assumed = self.assumptions
        model = assumed.characteristics
        return Market.of(
            panel,
            month,
            members,
            block=block.take(places[members]),
            costs=assumed.costs.at(month, listed[members]),
            risk=assumed.risk,
            listing=Listing.of(panel, month, assumed.market, assumed.coded),
            factor_risk=model and model.at(panel, month).take(members),
            statistics={"assets": len(members), "size_rank_min": least, "size_rank_median": median},
            remarks=frozenset(remarks),
        )
