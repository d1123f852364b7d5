"""Everything that a backtest reads from the ``data`` section."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from halfwidth.config.backtest import BacktestConfig
from halfwidth.data.build import Prepared, no_factors, prepare
from halfwidth.data.cache import pack, panel_key, unpack
from halfwidth.data.factors import read_factors
from halfwidth.data.layouts.dispatch import read_observations
from halfwidth.data.panel import Panel
from halfwidth.data.profile import Profile
from halfwidth.data.recessions import read_recessions
from halfwidth.digest import digest
from halfwidth.errors import InputError
from halfwidth.findings import Finding
from halfwidth.runtime.store import Store


@dataclass(frozen=True)
class Overlap:
    """Lets other work run beside the making of a panel that is not in the cache."""

    before_reading: Callable[[], None] = lambda: None
    save: Callable[[Callable[[], None]], None] = operator.call  # is handed the job of saving it


NO_OVERLAP = Overlap()


@dataclass(frozen=True)
class Dataset:
    panel: Panel
    factors: pl.DataFrame
    recessions: list[tuple[int, int]]
    findings: list[Finding]
    digest: str  # of the content: the same whatever the files' format, name or row order
    profile: Profile
    given_features: tuple[str, ...]  # those that the layout gave, as against the derived ones


def load_dataset(
    config: BacktestConfig,
    cache: Path | None,
    frame: Any = None,
    overlap: Overlap = NO_OVERLAP,
) -> Dataset:
    """``frame``, from pandas or polars, takes the place of ``data.path`` and is not cached."""
    data = config.data
    _require_files(config, frame)
    factors = read_factors(data.factors, data.reading) if data.factors else no_factors()
    recessions = read_recessions(data.recessions, data.reading) if data.recessions else []
    if cache is None or frame is not None:
        prepared = _prepare(config, factors, frame)
    else:
        prepared = _through_cache(Store(cache), config, factors, overlap)
    panel = prepared.panel
    if not panel.feature_names and config.forecasts is None:
        raise InputError(
            f"data.features: {data.path} gives no characteristics to forecast from. Set "
            "data.derive: true to make them from past returns, or name columns in data.features."
        )
    content = digest(*vars(panel).values(), factors.columns, factors.rows(), recessions)
    given = panel.feature_names[: prepared.given_features]
    return Dataset(panel, factors, recessions, prepared.findings, content, prepared.profile, given)


def _require_files(config: BacktestConfig, frame: Any) -> None:
    data = config.data
    paths = {"data.path": data.path} if frame is None else {}
    if data.returns_from is not None:
        paths["data.returns_from"] = data.returns_from.path
    for key, path in paths.items():
        if not path.exists():
            raise InputError(
                f"{key}: {path} does not exist. A relative path starts at the config's folder."
            )


def _prepare(config: BacktestConfig, factors: pl.DataFrame, frame: Any = None) -> Prepared:
    observations = read_observations(config.data, frame, config.costs.trade_bps_column)
    return prepare(observations, config.data, factors)


def _through_cache(
    store: Store, config: BacktestConfig, factors: pl.DataFrame, overlap: Overlap
) -> Prepared:
    key = panel_key(config.data, config.costs.trade_bps_column, factors)
    if (arrays := store.get(key)) is not None:
        return unpack(arrays)
    overlap.before_reading()
    prepared = _prepare(config, factors)

    def save() -> None:
        # A file that changed while it was read must not be filed under its old content.
        if key == panel_key(config.data, config.costs.trade_bps_column, factors):
            store.put(key, pack(prepared))

    overlap.save(save)
    return replace(prepared, findings=[*store.findings, *prepared.findings])
