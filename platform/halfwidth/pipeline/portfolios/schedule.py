"""The simulator's months as units of work: side by side where a strategy allows, else in order."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from math import inf
from typing import Any

import numpy as np

from halfwidth.core.arrays import Arrays
from halfwidth.core.store import Store
from halfwidth.forecast.stored import Block
from halfwidth.pipeline.forecasts.source import ForecastSource
from halfwidth.pipeline.portfolios.cache import PortfolioCache
from halfwidth.pipeline.portfolios.decision_log import DecisionLog
from halfwidth.pipeline.portfolios.plan import PortfolioPlan
from halfwidth.pipeline.portfolios.segments import Segment, cut_segments, overlap
from halfwidth.pipeline.portfolios.units import carry, simulate_in_order, simulate_side_by_side
from halfwidth.portfolio.account import SCALE_RECORD, STATE, THE_PAST, Account, Holdings
from halfwidth.portfolio.configured import ConfiguredStrategy
from halfwidth.portfolio.decision import Decision
from halfwidth.portfolio.simulate import book
from halfwidth.runtime.units import Deferred, Executor, Interruption, Shared, Unit

STAGE = "Portfolios"
_UNIT_SECONDS = 0.15  # long enough to be worth sending, short enough to fill a large cluster
_MOST_MONTHS = 12

Work = dict[Unit, Callable[[Arrays], None]]  # each unit with what takes its result
Logs = dict[int, DecisionLog]  # by the first month that was to be simulated


@dataclass(frozen=True)
class _Batch:
    """Strategies of one model, universe and calendar, over one of a segment's parts."""

    strategies: Sequence[ConfiguredStrategy]
    segment: Segment
    parts: Sequence[range]
    months: range


class PortfolioSchedule:
    def __init__(
        self,
        plan: PortfolioPlan,
        panel: Shared,
        sources: Mapping[str, Sequence[ForecastSource]],
        store: Store,
        holdings: Holdings | None,
    ) -> None:
        self.plan, self.panel, self.holdings = plan, panel, holdings
        self.cache = PortfolioCache(plan, panel.value, store)
        self.strategies = [each for each in plan.strategies if each.name not in plan.skipped]
        calendars = {each: (each.model, each.options.rebalance_months) for each in self.strategies}
        examples = {calendar: each for each, calendar in calendars.items()}
        cuts = {
            calendar: cut_segments(each, plan.months, sources[each.model], holdings)
            for calendar, each in examples.items()
        }
        self._segments = {each: cuts[calendar] for each, calendar in calendars.items()}
        self._logs: dict[ConfiguredStrategy, Logs] = {each: {} for each in self.strategies}
        self._ordered: dict[ConfiguredStrategy, Logs] = {}  # they take the place of ``_logs``
        self._assumptions = Shared(plan.assumptions)
        self._universes = {name: Shared(each) for name, each in plan.universes.named.items()}
        self._load: Callable[[ForecastSource], Block] = lru_cache(2 * len(sources))(
            lambda s: s.load()
        )

    def run(self, executor: Executor, others: Callable[[], Work]) -> dict[str, DecisionLog]:
        """Each strategy's whole log. ``others`` gives work to run once the first months are in."""
        self._run_side_by_side(executor, slice(1), {})
        ordered = self._in_order()
        self._run_side_by_side(executor, slice(1, None), others() | ordered)
        while later := self._in_order():  # they looked back only later, or were interrupted
            execute(executor, later)
        return {
            each.name: DecisionLog.join([logs[start] for start in sorted(logs)])
            for each, logs in (self._logs | self._ordered).items()
        }

    def has_failed(self, strategy: ConfiguredStrategy) -> bool:
        return any(log.failure and not log.uses_the_past for log in self._logs[strategy].values())

    def account(self, decisions: Sequence[Decision]) -> Account:
        """As it stands after these, the first of the test."""
        account = Account()
        for decision in decisions:
            if self.holdings is not None and decision.month == self.plan.months[-1]:
                account.holdings = self.holdings
            book(decision, account, self.panel.value, self.plan.assumptions)
        return account

    def arguments(self, strategy: ConfiguredStrategy, segment: Segment) -> tuple[Any, ...]:
        """Those with which every unit's begin."""

        def blocks() -> tuple[Block, ...]:
            own = [(each, overlap(each.months, segment.months)) for each in segment.sources]
            return tuple(self._load(source).in_months(months) for source, months in own)

        universe = self._universes[strategy.config.universe]
        return self.panel, self._assumptions, universe, Deferred(blocks), segment.months

    # Side by side

    def _run_side_by_side(self, executor: Executor, which: slice, others: Work) -> None:
        batches = self._batches(which)
        # A strategy that hangs or dies takes its batch with it, and the rest then go again.
        while (batches := [batch for batch in batches if self._pending(batch)]) or others:
            seconds = [self.plan.seconds(batch.strategies, batch.months) for batch in batches]
            # With equal costs the units run in this order, and each source is read from disk once.
            cost = float(np.mean(seconds or 0))
            work = {self._unit(batch, cost): partial(self._receive, batch) for batch in batches}
            execute(executor, {**others, **work})
            others = {}

    def _batches(self, which: slice) -> list[_Batch]:
        groups: dict[tuple[Segment, str | None], list[ConfiguredStrategy]] = defaultdict(list)
        for each in self.strategies:
            for segment in self._segments[each][which]:
                if self._first_stop(each) < segment.months.start:
                    break
                if log := self.cache.get_log(self.cache.key(each, segment), segment.months):
                    self._logs[each][segment.months.start] = log
                else:
                    groups[segment, each.config.universe].append(each)
        batches = []
        for (segment, _), group in groups.items():
            months, period = segment.months, group[0].options.rebalance_months
            fitting = _UNIT_SECONDS / self.plan.seconds(group, range(period))
            length = period * int(np.clip(fitting, 1, max(_MOST_MONTHS // period, 1)))
            parts = [range(start, min(start + length, months.stop)) for start in months[::length]]
            batches += [_Batch(group, segment, parts, part) for part in parts]
        return sorted(batches, key=lambda batch: batch.months.start)

    def _first_stop(self, strategy: ConfiguredStrategy) -> float:
        """From there on, its months are of no use side by side."""
        logs = self._logs[strategy].items()
        return min((at for at, log in logs if log.failure or log.uses_the_past), default=inf)

    def _pending(self, batch: _Batch) -> tuple[ConfiguredStrategy, ...]:
        start = batch.months.start
        lacking = (each for each in batch.strategies if start not in self._logs[each])
        return tuple(each for each in lacking if start < self._first_stop(each))

    def _unit(self, batch: _Batch, cost: float) -> Unit:
        first, part = batch.strategies[0], batch.segment.part(batch.months)
        # Chosen as it is sent, so that a strategy which has just hung is not waited for again.
        strategies = Deferred(partial(self._pending, batch))
        arguments = *self.arguments(first, part), part.holdings, strategies
        name = f"portfolios {part.label}: {first.config.universe or 'all assets'}"
        name += f", by {first.model}" if first.forecaster.is_named else ""
        return Unit(name, STAGE, simulate_side_by_side, arguments, None, cost)

    def _receive(self, batch: _Batch, result: Arrays) -> None:
        months, finished = batch.segment.months, {}
        for each in batch.strategies:
            if not (log := _log_in(result, each)):
                continue
            self._logs[each][batch.months.start] = log
            parts = [part for at, part in sorted(self._logs[each].items()) if at in months]
            if log.uses_the_past:  # that is all that a later run needs to know
                whole = DecisionLog(months.start, (), log.inputs & THE_PAST)
            elif len(parts) == len(batch.parts) and self._first_stop(each) >= months.stop:
                whole = DecisionLog.join(parts)
            else:
                continue
            finished[self.cache.key(each, batch.segment)] = whole
        self.cache.put_logs(finished, months)

    # In order

    def _in_order(self) -> Work:
        """Those that look back for their scale alone go in step, and share their estimates."""
        groups: dict[object, list[ConfiguredStrategy]] = defaultdict(list)
        for each in self.strategies:
            if each in self._ordered or (stop := self._first_stop(each)) == inf:
                continue
            if past := self._logs[each][int(stop)].inputs & THE_PAST:
                shared = each.market, each.options.rebalance_months
                groups[shared if past == {SCALE_RECORD} else each].append(each)
        work: Work = {}
        for group in groups.values():
            work |= self._chain(group)
        return work

    def _chain(self, group: Sequence[ConfiguredStrategy]) -> Work:
        """A unit for each segment. A strategy joins at the first that the cache lacks."""
        segments = self._segments[group[0]]
        seen = [range(self.plan.months.start, segment.months.stop) for segment in segments]
        keys = {each: self._chained_keys(each) for each in group}
        cached = {each: self._cached(keys[each], seen) for each in group}
        logs = {each: {log.start: log for log in cached[each]} for each in group}
        self._ordered |= logs

        def receive(going: Sequence[ConfiguredStrategy], at: int, result: Arrays) -> None:
            finished = {}
            for each in going:
                if log := _log_in(result, each):
                    finished[keys[each][at]] = logs[each][segments[at].months.start] = log
                elif Interruption.of(result) and not any(x.failure for x in logs[each].values()):
                    self._ordered.pop(each, None)  # another took it along, so it goes again
            self.cache.put_logs(finished, seen[at])

        work: Work = {}
        before: Arrays | Unit = {}
        for at, segment in enumerate(segments):
            going = tuple(each for each in group if len(cached[each]) <= at)
            if not going:
                continue
            joining: Arrays = {}
            for each in going:
                if len(cached[each]) == at:
                    joining |= carry(each, self._resumed(cached[each]))
            arguments = *self.arguments(going[0], segment), segment.holdings, going, before, joining
            name = f"portfolios {segment.label}: {', '.join(each.name for each in going)}"
            cost = self.plan.seconds(going, segment.months)
            before = Unit(name, STAGE, simulate_in_order, arguments, None, cost)
            work[before] = partial(receive, going, at)
        return work

    def _chained_keys(self, strategy: ConfiguredStrategy) -> list[str]:
        keys = [""]
        for segment in self._segments[strategy]:
            keys.append(self.cache.key(strategy, segment, keys[-1]))
        return keys[1:]

    def _cached(self, keys: Sequence[str], seen: Sequence[range]) -> list[DecisionLog]:
        """The logs of the first segments, as far as a run can go on from them."""
        cached: list[DecisionLog] = []
        for key, months in zip(keys, seen, strict=True):
            if not (log := self.cache.get_log(key, months)):
                # State is not cached, so it has to be built up again.
                return [log for log in cached if STATE not in log.inputs]
            cached.append(log)
        return cached

    def _resumed(self, cached: Sequence[DecisionLog]) -> Account:
        account = self.account([each for log in cached for each in log.decisions])
        account.inputs = set(cached[-1].inputs if cached else ())
        return account


def _log_in(result: Arrays, strategy: ConfiguredStrategy) -> DecisionLog | None:
    if stopped := Interruption.of(result):
        position, month = map(int, stopped.label.split())
        remedy = " If it needs longer, raise its timeout_seconds." if stopped.timed_out else ""
        mine = position == strategy.position
        return DecisionLog(month, failure=stopped.cause + remedy) if mine else None
    prefix = f"{strategy.position}/"
    return DecisionLog.from_arrays(result, prefix) if f"{prefix}start" in result else None


def execute(executor: Executor, work: Work) -> None:
    if work:
        for unit, result in executor.run(list(work)):
            work[unit](result)
