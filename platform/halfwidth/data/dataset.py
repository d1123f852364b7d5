"""Everything that a backtest reads from the ``data`` section."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from halfwidth.config.backtest import BacktestConfig
from halfwidth.core.background import attempt_save
from halfwidth.core.digest import digest
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding, stray_dates
from halfwidth.core.months import month_label
from halfwidth.core.store import Store
from halfwidth.data.build import Prepared, no_factors
from halfwidth.data.cache import make_panel, pack, panel_key, unpack
from halfwidth.data.cost_columns import cost_columns
from halfwidth.data.factors import read_factors
from halfwidth.data.panel import ON_REQUEST, Panel
from halfwidth.data.profile import Profile
from halfwidth.data.recessions import read_recessions


@dataclass(frozen=True)
class Overlap:
    """Lets other work run beside the making of a panel that is not in the cache."""

    before_reading: Callable[[], None] = lambda: None
    # Is handed the job of saving it. One that does the job at once returns what went wrong.
    save: Callable[[Callable[[], None]], list[Finding] | None] = attempt_save


NO_OVERLAP = Overlap()
_MOST_CARRIED_MONTHS = 6


@dataclass(frozen=True)
class Dataset:
    panel: Panel
    factors: pl.DataFrame
    recessions: list[tuple[int, int]]
    findings: list[Finding]
    digest: str  # of the content: the same whatever the files' format, name or row order
    profile: Profile
    given_features: tuple[str, ...]  # those that the layout gave, as against the derived ones
    suspensions: pl.DataFrame  # as in Observations


def load_dataset(
    config: BacktestConfig,
    cache: Path | None,
    frame: Any = None,
    overlap: Overlap = NO_OVERLAP,
    to_the_end: bool = False,
) -> Dataset:
    """``frame``, from pandas or polars, takes the place of ``data.path`` and is not cached.

    ``to_the_end`` keeps the last returns even where the risk-free rate is not yet published.
    """
    data, findings = config.data, list[Finding]()
    _require_files(config, frame)
    factors = read_factors(data.factors, data.reading, findings) if data.factors else no_factors()
    recessions = read_recessions(data.recessions, data.reading, findings) if data.recessions else []

    def load(factors: pl.DataFrame) -> Prepared:
        if cache is None or frame is not None:
            return make_panel(config, factors, frame)
        return _through_cache(Store(cache), config, factors, overlap)

    prepared = load(factors)
    if to_the_end and prepared.last_in_file > prepared.panel.last_month:
        factors = _with_rate_carried(factors, prepared, findings)
        del prepared  # so that two panels are never held
        prepared = load(factors)
    panel = prepared.panel
    if not panel.feature_names and config.trains:
        raise InputError(
            f"data.features: {data.path} gives no characteristics to forecast from. Set "
            "data.derive: true to make them from past returns, or name columns in data.features."
        )
    content = digest(*_content(panel), factors.columns, factors.rows(), recessions)
    given = panel.feature_names[: prepared.given_features]
    findings = [*prepared.findings, *findings]
    return Dataset(
        panel, factors, recessions, findings, content, prepared.profile, given, prepared.suspensions
    )


def _content(panel: Panel) -> Iterator[Any]:
    for name, value in vars(panel).items():
        if name not in (*ON_REQUEST, "kept"):
            yield value
        elif name in ON_REQUEST and value is not None:  # so other studies keep their hashes
            yield from (name, value)
    for name in sorted(panel.kept):
        yield from (name, panel.kept[name].values, panel.kept[name].labels)


def _with_rate_carried(
    factors: pl.DataFrame, prepared: Prepared, findings: list[Finding]
) -> pl.DataFrame:
    (last, rate), end = factors.select("month", "rf").drop_nulls().row(-1), prepared.last_in_file
    fact = f"The returns end in {month_label(end)}, and the risk-free rate in {month_label(last)}"
    if end - last > _MOST_CARRIED_MONTHS:
        remedy = stray_dates(prepared.findings) or "Update data.factors, as `halfwidth fetch` does."
        raise InputError(f"{fact}, so next month cannot be forecast. {remedy}")
    message = f"{fact}. Its last value, {rate:.2%} a month, stands in for the months after that."
    findings.append(Finding("warning", "factors", message))
    later = pl.DataFrame({"month": range(last + 1, end + 1)}, no_factors().schema)
    carried = pl.when(pl.col("month").is_between(last + 1, end)).then(rate).otherwise("rf")
    return (
        factors.join(later, "month", "full", coalesce=True).with_columns(rf=carried).sort("month")
    )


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


def _through_cache(
    store: Store, config: BacktestConfig, factors: pl.DataFrame, overlap: Overlap
) -> Prepared:
    costs = cost_columns(config.costs)
    key = panel_key(config.data, costs, factors)
    if (arrays := store.get(key)) is not None:
        return unpack(arrays, config.data)
    overlap.before_reading()
    prepared = make_panel(config, factors)

    def save() -> None:
        # A file that changed while it was read must not be filed under its old content.
        if key == panel_key(config.data, costs, factors):
            store.put(key, pack(prepared, config.data))

    unsaved = overlap.save(save) or []
    return replace(prepared, findings=[*store.findings, *unsaved, *prepared.findings])
