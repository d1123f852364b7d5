"""Tracks in the cache: one for each strategy and forecast source, keyed by all it depends on."""

from dataclasses import replace
from importlib.metadata import version

import numpy as np
import xxhash

from halfwidth.core.digest import digest
from halfwidth.core.fingerprint import code_version
from halfwidth.core.store import Store
from halfwidth.data.panel import Panel
from halfwidth.pipeline.forecasts.source import ForecastSource
from halfwidth.pipeline.portfolios.plan import PlannedStrategy, PortfolioPlan
from halfwidth.pipeline.portfolios.track import Track

_CODE = ("portfolio", "forecast", "pipeline/portfolios")
_LIBRARIES = ("numpy", "scipy", "scikit-learn", "cvxpy", "clarabel")


class TrackCache:
    """A track that read the trading costs is kept under a second key, which includes them."""

    def __init__(self, plan: PortfolioPlan, panel: Panel, store: Store) -> None:
        self._plan, self._panel, self._store = plan, panel, store
        self._code = digest(code_version(*_CODE), [version(name) for name in _LIBRARIES])
        self._data, self._costs = _running_digests(panel, plan)

    def key(self, planned: PlannedStrategy, source: ForecastSource) -> str:
        return digest(
            self._code,
            planned.version,
            planned.parameters,
            planned.universe.model_dump(),
            planned.error,
            self._plan.config.covariance.model_dump(),
            source.key,
            [source.months.start, source.months.stop],
            self._data[source.months[-1]],
        )

    def get(self, key: str, source: ForecastSource) -> Track | None:
        arrays = self._store.get(key) or self._store.get(self._with_costs(key, source))
        if arrays is None:
            return None
        codes = np.searchsorted(self._panel.assets, arrays["assets"]).astype(np.int32)
        return Track.from_arrays(arrays | {"codes": codes[arrays["codes"]]})

    def put(self, key: str, source: ForecastSource, track: Track) -> None:
        """A failure is not kept, because its cause may lie outside the key."""
        if track.stopped:
            return
        # By id, because the codes shift when later data brings new assets.
        present = np.bincount(track.codes, minlength=len(self._panel.assets)) > 0
        codes = (np.cumsum(present, dtype=np.int32) - 1)[track.codes]
        arrays = replace(track, codes=codes).to_arrays() | {"assets": self._panel.assets[present]}
        self._store.put(self._with_costs(key, source) if track.reads_costs else key, arrays)

    def _with_costs(self, key: str, source: ForecastSource) -> str:
        return digest(key, self._costs[source.months[-1]])


def _running_digests(panel: Panel, plan: PortfolioPlan) -> tuple[dict[int, str], dict[int, str]]:
    """By month, the hash of all the data known before it, and of all the costs."""
    ids = np.array([xxhash.xxh3_64_intdigest(str(n).encode()) for n in panel.assets], np.uint64)
    data, costs = {}, {}
    so_far, costs_so_far = digest(panel.first_month), digest(plan.config.costs.trade_bps)
    for month in range(min(panel.first_month, int(panel.month[0])), plan.months.stop):
        if 0 <= (before := month - 1 - panel.first_month) < len(panel.returns):
            known = np.flatnonzero(np.isfinite(panel.returns[before]))
            returns, rate = panel.returns[before, known], float(panel.risk_free[before])
            so_far = digest(so_far, ids[known], returns, rate)
        rows = panel.rows(range(month, month + 1))
        size = None if panel.size is None else panel.size[rows]
        data[month] = so_far = digest(so_far, ids[panel.asset[rows]], size)
        if panel.trade_bps is not None:
            costs_so_far = digest(costs_so_far, panel.trade_bps[rows])
        costs[month] = costs_so_far
    return data, costs
