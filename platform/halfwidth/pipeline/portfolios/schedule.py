"""The portfolio stage as units of work.

Months first run side by side, each unit taking one universe's strategies over a few months. A
strategy that turns out to read its previous weights is then run as a chain of its own.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from halfwidth.config.portfolio import UniverseConfig
from halfwidth.core.arrays import Arrays
from halfwidth.core.digest import digest
from halfwidth.core.months import month_label
from halfwidth.core.store import Store
from halfwidth.forecast.block import ForecastBlock
from halfwidth.pipeline.forecasts.source import ForecastSource
from halfwidth.pipeline.portfolios.cache import TrackCache
from halfwidth.pipeline.portfolios.plan import PlannedStrategy, PortfolioPlan
from halfwidth.pipeline.portfolios.track import Track
from halfwidth.pipeline.portfolios.units import Span, run_chained, run_side_by_side
from halfwidth.portfolio.ledger import Holdings
from halfwidth.runtime.units import Deferred, Executor, Shared, Unit

STAGE = "Portfolios"
_UNIT_SECONDS = 0.15  # long enough to be worth sending, short enough to fill a large cluster
_MOST_MONTHS = 12

Receiver = Callable[[Arrays], None]


class PortfolioSchedule:
    def __init__(
        self,
        plan: PortfolioPlan,
        panel: Shared,
        sources: list[ForecastSource],
        store: Store,
        opening: Holdings,
    ) -> None:
        self.plan, self.panel, self.opening = plan, panel, opening
        self.sources = list(_within(sources, plan.months))
        self.cache = TrackCache(plan, panel.value, store)
        self.strategies = [each for each in plan.strategies if each.config.name not in plan.unfed]
        self._tracks: dict[PlannedStrategy, dict[int, Track]] = {s: {} for s in self.strategies}
        self._pieces: dict[tuple[PlannedStrategy, int], dict[int, Track]] = defaultdict(dict)
        self._load: Callable[[ForecastSource], ForecastBlock] = lru_cache(2)(lambda s: s.load())

    def run(self, executor: Executor, others: dict[Unit, Receiver]) -> dict[str, Track]:
        """Each strategy's whole track. ``others`` are units to run among the first."""
        first = self.sources[0]
        chained = [s for s in self.strategies if self.cache.get(self._chain_keys(s)[0], first)]
        free = [each for each in self.strategies if each not in chained]
        _execute(executor, others | self._chains(chained) | self._side_by_side(free))
        found = [each for each in free if any(t.needs_chain for t in self._tracks[each].values())]
        _execute(executor, self._chains(found))
        return {
            each.config.name: Track.join([tracks[at] for at in sorted(tracks)])
            for each, tracks in self._tracks.items()
        }

    def span(self, source: ForecastSource, months: range) -> Deferred:
        def build() -> Span:
            panel, config = self.panel.value, self.plan.config
            rows = panel.rows(months)
            return Span(
                months,
                self._load(source).in_months(months),
                self.plan.history[rows],
                self.plan.costs.trade(panel.month[rows], panel.asset[rows]),
                config.covariance,
                config.data.missing_return,
            )

        return Deferred(build)

    def _side_by_side(self, strategies: list[PlannedStrategy]) -> dict[Unit, Receiver]:
        work: list[tuple[Unit, Receiver]] = []
        for at, source in enumerate(self.sources):
            groups: dict[UniverseConfig, list[PlannedStrategy]] = defaultdict(list)
            for each in strategies:
                if track := self.cache.get(self.cache.key(each, source), source):
                    self._tracks[each][at] = track
                else:
                    groups[each.universe].append(each)
            for group in groups.values():
                work += self._group_units(group, at)
        # With equal costs the units run in this order, and each source is read from disk once.
        cost = float(np.mean([unit.cost for unit, _ in work] or 0))
        return {replace(unit, cost=cost): receiver for unit, receiver in work}

    def _group_units(self, group: list[PlannedStrategy], at: int) -> list[tuple[Unit, Receiver]]:
        source, seconds = self.sources[at], self.plan.seconds_a_month(group)
        length = int(np.clip(_UNIT_SECONDS / seconds, 1, _MOST_MONTHS))
        stop, universe = source.months.stop, group[0].config.universe or "all assets"
        spans = [range(start, min(start + length, stop)) for start in source.months[::length]]

        def receive(result: Arrays) -> None:
            for position, each in enumerate(group):
                track, pieces = Track.from_arrays(result, f"{position}/"), self._pieces[each, at]
                pieces[track.start] = track
                if len(pieces) == len(spans):
                    whole = Track.join([pieces.pop(months.start) for months in spans])
                    self._keep(each, at, self.cache.key(each, source), whole)

        units = []
        for months in spans:
            arguments = self.panel, self.span(source, months), tuple(group)
            name = f"portfolios {_label(months)}: {universe}"
            units.append(
                Unit(name, STAGE, run_side_by_side, arguments, None, seconds * len(months))
            )
        return [(unit, receive) for unit in units]

    def _chains(self, strategies: list[PlannedStrategy]) -> dict[Unit, Receiver]:
        work: dict[Unit, Receiver] = {}
        for each in strategies:
            self._tracks[each] = {}
            before: Holdings | Arrays | Unit = self.opening
            for at, (source, key) in enumerate(
                zip(self.sources, self._chain_keys(each), strict=True)
            ):
                if track := self.cache.get(key, source):
                    self._tracks[each][at], before = track, track.to_arrays()
                    continue
                arguments = self.panel, self.span(source, source.months), each, before
                name = f"portfolios {_label(source.months)}: {each.config.name}"
                cost = self.plan.seconds_a_month([each]) * len(source.months)
                before = Unit(name, STAGE, run_chained, arguments, None, cost)
                work[before] = partial(self._keep_arrays, each, at, key)
        return work

    def _chain_keys(self, planned: PlannedStrategy) -> list[str]:
        held, missing_return = self.opening, self.plan.config.data.missing_return
        names = self.panel.value.assets[held.codes]
        keys = [digest(names, held.weights, held.foreign, missing_return)]
        for source in self.sources:
            keys.append(digest(keys[-1], self.cache.key(planned, source)))
        return keys[1:]

    def _keep_arrays(self, planned: PlannedStrategy, at: int, key: str, result: Arrays) -> None:
        self._keep(planned, at, key, Track.from_arrays(result))

    def _keep(self, planned: PlannedStrategy, at: int, key: str, track: Track) -> None:
        self._tracks[planned][at] = track
        self.cache.put(key, self.sources[at], track)


def _execute(executor: Executor, work: dict[Unit, Receiver]) -> None:
    if work:
        for unit, result in executor.run(list(work)):
            work[unit](result)


def _within(sources: list[ForecastSource], months: range) -> Iterator[ForecastSource]:
    for source in sources:
        own = range(max(source.months.start, months.start), min(source.months.stop, months.stop))
        if own:
            yield replace(source, months=own)


def _label(months: range) -> str:
    return " to ".join(dict.fromkeys(map(month_label, (months[0], months[-1]))))
