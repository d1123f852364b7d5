"""From observations to the Panel."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from halfwidth.arrays import Floats, Floats32
from halfwidth.config.data import DataConfig
from halfwidth.data.derive import DERIVED, derive, market_returns
from halfwidth.data.files.table import normalise
from halfwidth.data.impute import impute_conditional_mean
from halfwidth.data.layouts.dispatch import read_observations
from halfwidth.data.observations import Observations, feature_column
from halfwidth.data.panel import Panel
from halfwidth.data.profile import Profile, profile_ranks
from halfwidth.data.ranks import fill_gaps, month_slices, rank_across
from halfwidth.data.returns import ExcessReturns, excess_returns, factor_by_month
from halfwidth.data.rows import Rows, select_rows
from halfwidth.errors import InputError, did_you_mean
from halfwidth.findings import Finding

# Features are ranked this many at a time: a month of them fits the cache, and fills a cache line
# of each row of the result.
_GROUP = 16


@dataclass(frozen=True)
class Prepared:
    panel: Panel
    profile: Profile
    findings: list[Finding]
    given_features: int  # the rest are derived


def no_factors() -> pl.DataFrame:
    return pl.DataFrame(schema={"month": pl.Int32})


def panel_from_frame(
    frame: Any, *, asset: str, month: str, return_: str, features: list[str] | None
) -> Panel:
    """The Panel of a pandas or polars frame in the ``panel`` layout, with excess returns."""
    columns = {"asset": asset, "month": month, "return": return_}
    config = DataConfig.model_validate(
        {"path": "frame", "columns": columns, "returns": "excess", "features": features}
    )
    return prepare(read_observations(config, frame), config, no_factors()).panel


def prepare(observations: Observations, config: DataConfig, factors: pl.DataFrame) -> Prepared:
    table, given = observations.characteristics, observations.features
    lags = _lags(config.lags, given)
    assets = pl.concat([table["asset"].unique(), observations.returns["asset"].unique()])
    assets = assets.unique().sort()
    returns = excess_returns(observations, assets, config, factors)
    rows = select_rows(observations, assets, returns.months, config.skip_first_months)
    findings = [*observations.findings, *returns.findings, *rows.findings]
    target = _targets(returns, rows)

    derived = tuple(name for name in DERIVED if name not in given) if config.derive else ()
    ranks = np.empty((len(rows.month), len(given) + len(derived)), np.float32)
    sources = {lag: rows.source(lag) for lag in {0, *lags}}
    for start in range(0, len(given), _GROUP):
        group = slice(start, min(start + _GROUP, len(given)))
        columns = [table[feature_column(name)] for name in given[group]]
        _rank_columns(ranks[:, group], columns, [sources[lag] for lag in lags[group]], rows)
    if derived:
        factor = factor_by_month(factors, "mkt", returns.months)
        _rank_derived(ranks[:, len(given) :], derived, returns, factor, rows)
        findings += _derivation_notes(derived, factor)

    profile = profile_ranks(ranks, rows.month, target)
    if config.impute == "conditional_mean":
        impute_conditional_mean(ranks, rows.month, rows.asset)
    else:
        fill_gaps(ranks, rows.month)

    panel = Panel(
        assets=np.array(assets.to_list(), np.str_),
        feature_names=(*given, *derived),
        month=rows.month,
        asset=rows.asset,
        ranks=ranks,
        target=target,
        size=_amounts(table, "size", sources[0]),
        trade_bps=_amounts(table, "trade_bps", sources[0]),
        first_month=returns.first_month,
        returns=returns.values,
        risk_free=returns.risk_free,
    )
    return Prepared(panel, profile, findings, len(given))


def _lags(lags: Mapping[str, int], features: tuple[str, ...]) -> list[int]:
    by_name = {normalise(name): lag for name, lag in lags.items()}
    for name in by_name:
        if name not in features:
            raise InputError(
                f"data.lags: {name!r} is not among the features read from the file."
                f"{did_you_mean(name, features)} Add it to data.features or remove its lag."
            )
    return [by_name.get(name, 0) for name in features]


def _targets(returns: ExcessReturns, rows: Rows) -> Floats:
    target = np.full(len(rows.month), np.nan)
    earned = rows.month < returns.months.stop
    target[earned] = returns.values[rows.month[earned] - returns.first_month, rows.asset[earned]]
    return target


def _rank_columns(
    out: Floats32, columns: list[pl.Series], sources: list[pl.Series], rows: Rows
) -> None:
    # Always float32, so that the same values tie whatever the file's format and size.
    values = np.empty((len(columns), len(out)), np.float32)
    for row, column, source in zip(values, columns, sources, strict=True):
        row[:] = column.cast(pl.Float32).rechunk().gather(source).to_numpy()
    for month in month_slices(rows.month):
        out[month] = rank_across(values[:, month]).T


def _rank_derived(
    out: Floats32, names: tuple[str, ...], returns: ExcessReturns, factor: Floats, rows: Rows
) -> None:
    market = market_returns(returns.values, factor)
    wanted = [DERIVED.index(name) for name in names]
    for month in month_slices(rows.month):
        known_months = int(rows.month[month.start]) - returns.first_month
        values = derive(returns.values, market, known_months, rows.asset[month], rows.age[month])
        out[month] = rank_across(values[wanted].astype(np.float32)).T


def _derivation_notes(derived: tuple[str, ...], factor: Floats) -> list[Finding]:
    notes = []
    if own := [name for name in DERIVED if name not in derived]:
        notes.append(f"data.derive: the file's own {', '.join(own)} stand in for the derived ones.")
    if uncovered := np.count_nonzero(np.isnan(factor)):
        notes.append(
            f"data.derive: {uncovered} months have no market factor; beta and residual volatility "
            "use the assets' mean return there."
        )
    return [Finding("note", "features", note) for note in notes]


def _amounts(table: pl.DataFrame, name: str, source: pl.Series) -> Floats | None:
    """A column that cannot be negative, by row of the panel."""
    if name not in table:
        return None
    values = table[name].cast(pl.Float64).gather(source).to_numpy()
    if name == "trade_bps" and (values < 0).any():
        raise InputError(
            f"costs.trade_bps_column: {np.count_nonzero(values < 0):,} costs are negative, the "
            f"first for {table['asset'].gather(source)[int(np.argmax(values < 0))]}. Give basis "
            "points of zero or more, or leave the cell empty."
        )
    return np.where(np.isfinite(values), values, np.nan)
