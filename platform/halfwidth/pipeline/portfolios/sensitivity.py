"""The report's curves of one asset's weight against its error and its forecast."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from halfwidth.core.arrays import Arrays
from halfwidth.core.digest import digest
from halfwidth.core.findings import Finding
from halfwidth.core.months import month_end, month_label
from halfwidth.pipeline.forecasts.source import ForecastSource
from halfwidth.pipeline.portfolios.schedule import STAGE, PortfolioSchedule, Work
from halfwidth.pipeline.portfolios.segments import Segment
from halfwidth.pipeline.portfolios.units import chart_sensitivity
from halfwidth.portfolio.account import Account
from halfwidth.portfolio.configured import ConfiguredStrategy
from halfwidth.portfolio.strategy import Strategy
from halfwidth.runtime.units import Interruption, Unit

_SCHEMA: dict[str, Any] = {
    "month": pl.Date,
    **dict.fromkeys(("asset", "universe", "rule", "varied"), pl.String),
    **dict.fromkeys(("se", "forecast", "mv_weight", "weight"), pl.Float64),
}
_MONTHS_OF_WORK = 40


class SensitivityCurves:
    """In the last month with returns, for the first strategy of each kind that has such curves."""

    def __init__(
        self, schedule: PortfolioSchedule, sources: Mapping[str, Sequence[ForecastSource]]
    ) -> None:
        self._schedule, plan = schedule, schedule.plan
        self._month = min(plan.months[-1], schedule.panel.value.last_month)
        self._segments = {
            model: Segment(plan.months, own).part(range(self._month, self._month + 1))
            for model, own in sources.items()
        }
        self._tables: dict[int, pl.DataFrame] = {}
        self._charted: list[ConfiguredStrategy] = []
        self.findings: dict[str, Finding] = {}  # by strategy

    def work(self) -> Work:
        """For the strategies whose scale needs no earlier month."""
        self._charted = self._strategies() if self._month in self._schedule.plan.months else []
        return self._work({each: 1.0 for each in self._charted if not each.is_held_out})

    def later_work(self, accounts: Mapping[ConfiguredStrategy, Account]) -> Work:
        """For the others, at the scale that the month had."""
        step, multipliers = self._month - self._schedule.plan.months.start, {}
        for each in self._charted:
            if each.is_held_out and each in accounts:
                multiplier = accounts[each].ledger[step].get("scale_multiplier", np.nan)
                multipliers[each] = 1.0 if np.isnan(multiplier) else multiplier
        return self._work(multipliers)

    def _work(self, multipliers: Mapping[ConfiguredStrategy, float]) -> Work:
        schedule, work = self._schedule, {}
        for each, multiplier in multipliers.items():
            segment = self._segments[each.model]
            key = digest("sensitivity", each.name, multiplier, schedule.cache.key(each, segment))
            if (curves := schedule.cache.get(key, segment.months)) is not None:
                self._add(each, curves)
                continue
            arguments = *schedule.arguments(each, segment), each, multiplier
            cost = _MONTHS_OF_WORK * schedule.plan.seconds([each], segment.months)
            name = f"sensitivity {segment.label}: {each.name}"
            unit = Unit(name, STAGE, chart_sensitivity, arguments, None, cost)
            work[unit] = partial(self._receive, each, key)
        return dict(work)

    def table(self) -> pl.DataFrame:
        tables = [self._tables[position] for position in sorted(self._tables)]
        return pl.concat([pl.DataFrame(schema=_SCHEMA), *tables])

    def _strategies(self) -> list[ConfiguredStrategy]:
        firsts: dict[object, ConfiguredStrategy] = {}
        for each in self._schedule.strategies:
            if (
                each.uses_intervals
                and "covariance" in each.needs
                and not self._schedule.has_failed(each)
                and all(each.model == other.model for other in firsts.values())  # one chart
            ):
                kind = type(each.build())
                own = kind.sensitivity_curves is not Strategy.sensitivity_curves
                firsts.setdefault(kind.sensitivity_curves if own else kind, each)
        return list(firsts.values())

    def _receive(self, strategy: ConfiguredStrategy, key: str, result: Arrays) -> None:
        if stopped := Interruption.of(result):
            message = (
                f"{strategy.name} has no sensitivity chart. On the altered forecasts of "
                f"{month_label(self._month)}, {stopped.cause}"
            )
            self.findings[strategy.name] = Finding("warning", "strategies", message)
        elif "inputs" in result:
            self._schedule.cache.put({key: result}, self._segments[strategy.model].months)
            self._add(strategy, result)

    def _add(self, strategy: ConfiguredStrategy, result: Arrays) -> None:
        if "rule" in result:
            keys = {"month": month_end(self._month), "universe": strategy.config.universe}
            table = pl.DataFrame({name: (result | keys)[name] for name in _SCHEMA})
            self._tables[strategy.position] = table.cast(pl.Schema(_SCHEMA))
