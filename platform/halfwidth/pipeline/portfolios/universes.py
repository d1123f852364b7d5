"""The config's universes, resolved against the data and counted."""

from dataclasses import dataclass

import numpy as np

from halfwidth.config.backtest import BacktestConfig
from halfwidth.config.portfolio import UniverseConfig
from halfwidth.core.arrays import Bools, Ints
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.core.months import month_label
from halfwidth.data.panel import Panel
from halfwidth.portfolio.configured import ConfiguredStrategy
from halfwidth.portfolio.market import NO_SIZE
from halfwidth.portfolio.universe import Universe, history_lengths, needs_size
from halfwidth.portfolio.where import meet_conditions


@dataclass(frozen=True)
class AssetCounts:
    """A universe's size by month, before any forecast table narrows it."""

    members: Ints
    with_window: Ints  # those with a full window for the covariance


class Universes:
    """By name. None is the universe of a strategy that names none: every asset."""

    def __init__(self, config: BacktestConfig, panel: Panel, months: range) -> None:
        self._panel, self._months, self._history = panel, months, history_lengths(panel)
        self._conditions: dict[str | None, dict[str, Bools]] = {}
        self.named: dict[str | None, Universe] = {}
        self.counts: dict[str | None, AssetCounts] = {}
        self.findings: list[Finding] = []
        used = {strategy.universe for strategy in config.strategies}
        for name, settings in [(None, UniverseConfig()), *config.universes.items()]:
            masks, findings = meet_conditions(settings.where, panel, f"universes.{name}.where")
            if name in used:
                seasoned = self._history >= (settings.history_months or 0)
                universe = Universe(settings, np.logical_and.reduce([seasoned, *masks.values()]))
                self.named[name], self._conditions[name] = universe, masks
                self.counts[name] = self._count(universe, config.covariance.window_months)
                self.findings += findings

    def require_members(self, strategy: ConfiguredStrategy) -> None:
        """In every month in which the strategy trades."""
        name = strategy.config.universe
        if needs_size(self.named[name].config) and self._panel.size is None:
            raise InputError(f"universe: {name!r} selects by size, so {NO_SIZE}")
        for month, count in zip(self._months, self.counts[name].members, strict=True):
            if not count and strategy.rebalances(month):
                raise InputError(
                    f"universe: {name or 'the data'!r} has no asset in {month_label(month)}. Of "
                    f"that month's {self._tally(name, month)}. Loosen the universe or move "
                    "schedule.first_test."
                )

    def _count(self, universe: Universe, window: int) -> AssetCounts:
        counts = []
        for month in self._months:
            history = self._history[self._panel.rows(range(month, month + 1))]
            lengths = history[universe.members(self._panel, month)]
            counts.append((len(lengths), np.sum(lengths >= window)))
        return AssetCounts(*np.array(counts).T)

    def _tally(self, name: str | None, month: int) -> str:
        rows, size = self._panel.rows(range(month, month + 1)), self._panel.size
        parts = [f"{rows.stop - rows.start} assets"]
        for column, mask in self._conditions[name].items():
            parts.append(f"{mask[rows].sum()} meet universes.{name}.where.{column}")
        parts.append(f"{0 if size is None else np.isfinite(size[rows]).sum()} have a size")
        longest = self._history[rows].max(initial=0)
        return f"{', '.join(parts)}, and the longest unbroken history is {longest} months"
