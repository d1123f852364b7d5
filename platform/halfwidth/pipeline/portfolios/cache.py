"""Decisions in the cache, keyed by what every strategy sees and by what this one chose to read."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
import xxhash

from halfwidth.core.arrays import Arrays
from halfwidth.core.digest import digest
from halfwidth.core.fingerprint import code_key
from halfwidth.core.store import Store
from halfwidth.data.panel import Panel
from halfwidth.pipeline.portfolios.decision_log import DecisionLog
from halfwidth.pipeline.portfolios.plan import PortfolioPlan
from halfwidth.pipeline.portfolios.segments import Segment
from halfwidth.pipeline.portfolios.units import (
    chart_sensitivity,
    simulate_in_order,
    simulate_side_by_side,
)
from halfwidth.portfolio.account import THE_PAST
from halfwidth.portfolio.asset_view import COLUMN, RANK
from halfwidth.portfolio.configured import ConfiguredStrategy
from halfwidth.portfolio.costs.by_asset import BORROW_COSTS, IMPACT_COSTS, TRADE_COSTS
from halfwidth.portfolio.costs.rates import Rate
from halfwidth.portfolio.exposures import MARKET
from halfwidth.portfolio.risk.covariance import DenseCovariance, FactorCovariance
from halfwidth.portfolio.risk.model import RISK_MODEL
from halfwidth.portfolio.selection import equal_weight_top, false_discovery_selection

# The workers' functions, and what only a strategy calls.
ARITHMETIC = (
    simulate_side_by_side, simulate_in_order, chart_sensitivity, equal_weight_top,
    false_discovery_selection, DenseCovariance, FactorCovariance,
)  # fmt: skip
_KIND = "weights-"  # as `halfwidth cache` lists them


class PortfolioCache:
    """A result that read further inputs leaves their names under its key, and goes under a second
    key that covers their values. So a change of costs renews only the strategies that weigh them.
    """

    def __init__(self, plan: PortfolioPlan, panel: Panel, store: Store) -> None:
        self._plan, self._panel, self._store = plan, panel, store
        self._code = code_key(*ARITHMETIC, _by_id, _by_code)
        self._history = _history_digests(panel, plan.months.stop)
        self._month_digest = cache(self._digest_month)

    def key(self, strategy: ConfiguredStrategy, segment: Segment, before: str | None = None) -> str:
        """``before`` is the key of the segment before, where the months run in order."""
        months, held = segment.months, segment.holdings
        universe = self._plan.universes.named[strategy.config.universe]
        trading = [strategy.rebalances(month) for month in months]
        drifts = before is not None or not all(trading)
        return digest(
            self._code,
            before,
            strategy.version,
            strategy.parameters,
            strategy.options.scale,
            strategy.error and strategy.error.key,
            universe.config.model_dump(exclude={"where", "history_months"}),
            universe.eligible[self._panel.rows(months)],
            [months.start, trading, [source.key for source in segment.sources]],
            self._history[months[-1]],
            self._plan.assumptions.missing_return if drifts else None,
            held and digest(self._panel.assets[held.codes], held.weights, held.foreign),
        )

    def get(self, key: str, months: range) -> Arrays | None:
        """``months`` are those in which the result may have read its inputs."""
        arrays = self._store.get(_KIND + key)
        if arrays is not None and "see" in arrays:
            return self._store.get(self._with_inputs(key, arrays["see"].tolist(), months))
        return arrays

    def put(self, results: Mapping[str, Arrays], months: range) -> None:
        entries = {}
        for key, arrays in results.items():
            if inputs := sorted(set(arrays["inputs"].tolist()) - THE_PAST):
                entries[self._with_inputs(key, inputs, months)] = arrays
            entries[_KIND + key] = {"see": np.array(inputs)} if inputs else arrays
        self._store.put_all(entries)

    def get_log(self, key: str, months: range) -> DecisionLog | None:
        arrays = self.get(key, months)
        return None if arrays is None else DecisionLog.from_arrays(_by_code(arrays, self._panel))

    def put_logs(self, logs: Mapping[str, DecisionLog], months: range) -> None:
        """A failure is not kept, because its cause may lie outside the key."""
        kept = {key: log.to_arrays() for key, log in logs.items() if not log.failure}
        self.put({key: _by_id(arrays, self._panel) for key, arrays in kept.items()}, months)

    def _with_inputs(self, key: str, inputs: Iterable[str], months: range) -> str:
        return _KIND + digest(key, {name: self._digest_input(name, months) for name in inputs})

    def _digest_input(self, name: str, months: range) -> Any:
        assumed = self._plan.assumptions
        if name == RISK_MODEL and assumed.characteristics is None:
            return assumed.risk.key
        if name == MARKET:
            return digest(assumed.market[: months.stop - 1 - self._panel.first_month])
        if (rate := self._rate(name)) is not None and rate.is_flat:
            return rate.flat
        # A cost stands until the asset has another.
        if name in (TRADE_COSTS, BORROW_COSTS, IMPACT_COSTS):
            months = range(int(self._panel.month[0]), months.stop)
        return [self._month_digest(name, month) for month in months]

    def _digest_month(self, name: str, month: int) -> str | None:
        panel, assumed = self._panel, self._plan.assumptions
        rows, costs = panel.rows(range(month, month + 1)), assumed.costs
        if name == RISK_MODEL and assumed.characteristics is not None:
            risk = assumed.characteristics.at(panel, month)
            return digest(assumed.risk.key, risk.exposures, risk.returns, risk.specific)
        if name.startswith(COLUMN):
            column = panel.kept.get(key := name.removeprefix(COLUMN))
            return None if column is None else digest(column.take(rows), key in assumed.coded)
        if name.startswith(RANK):
            if (feature := name.removeprefix(RANK)) not in panel.feature_names:
                return None
            return digest(panel.ranks[rows][:, panel.feature_names.index(feature)])
        if name == IMPACT_COSTS:
            listed = costs.at(month, panel.asset[rows])
            return digest(listed.impact, listed.volume)
        rate = self._rate(name)
        assert rate is not None
        return digest(rate.flat, None if rate.bps is None else rate.bps[rows])

    def _rate(self, name: str) -> Rate | None:
        costs = self._plan.assumptions.costs
        return {TRADE_COSTS: costs.trade, BORROW_COSTS: costs.borrow}.get(name)


def _by_id(arrays: Arrays, panel: Panel) -> Arrays:
    """With the assets' ids, because the codes shift when later data brings new assets."""
    present = np.bincount(arrays["codes"], minlength=len(panel.assets)) > 0
    codes = (np.cumsum(present, dtype=np.int32) - 1)[arrays["codes"]]
    return arrays | {"codes": codes, "assets": panel.assets[present]}


def _by_code(arrays: Arrays, panel: Panel) -> Arrays:
    codes = np.searchsorted(panel.assets, arrays["assets"]).astype(np.int32)
    return arrays | {"codes": codes[arrays["codes"]]}


def _history_digests(panel: Panel, stop: int) -> dict[int, str]:
    """By month, the hash of all the assets, sizes and returns known before it."""
    ids = np.array([xxhash.xxh3_64_intdigest(str(n).encode()) for n in panel.assets], np.uint64)
    digests, so_far = {}, digest(panel.first_month)
    for month in range(min(panel.first_month, int(panel.month[0])), stop):
        if 0 <= (before := month - 1 - panel.first_month) < len(panel.returns):
            known = np.flatnonzero(np.isfinite(panel.returns[before]))
            returns, rate = panel.returns[before, known], float(panel.risk_free[before])
            so_far = digest(so_far, ids[known], returns, rate)
        rows = panel.rows(range(month, month + 1))
        size = None if panel.size is None else panel.size[rows]
        digests[month] = so_far = digest(so_far, ids[panel.asset[rows]], size)
    return digests
