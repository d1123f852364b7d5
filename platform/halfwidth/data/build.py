"""From observations to the Panel."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from halfwidth.config.data import DataConfig
from halfwidth.core.arrays import Floats, Floats32
from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.core.findings import Finding
from halfwidth.core.limits import MAX_NAME_CHARACTERS
from halfwidth.core.months import month_label
from halfwidth.core.names import normalise
from halfwidth.data.cost_columns import COST_KEYS
from halfwidth.data.derive import DERIVED, derive, market_returns
from halfwidth.data.impute import impute_conditional_mean
from halfwidth.data.kept import kept_columns
from halfwidth.data.observations import KEYS, POSITION, Observations
from halfwidth.data.packed_ranks import count_known, pack_ranks
from halfwidth.data.panel import Panel
from halfwidth.data.profile import Profile, profile_ranks
from halfwidth.data.rank_table import rank_and_drop
from halfwidth.data.ranks import fill_gaps, month_slices, rank_across
from halfwidth.data.returns import ExcessReturns, excess_returns, factor_by_month
from halfwidth.data.rows import Rows, select_rows


@dataclass(frozen=True)
class Prepared:
    panel: Panel
    profile: Profile
    findings: list[Finding]
    given_features: int  # the rest are derived
    suspensions: pl.DataFrame  # as in Observations
    last_in_file: int  # the last month with a return, whether or not it has a risk-free rate


def no_factors() -> pl.DataFrame:
    return pl.DataFrame(schema={"month": pl.Int32})


def prepare(observations: Observations, config: DataConfig, factors: pl.DataFrame) -> Prepared:
    """Uses ``observations`` up: their features are dropped as they are ranked."""
    table, given = observations.characteristics, tuple(observations.features)
    lag_of = _lags(config.lags, (*given, *observations.kept))
    lags = [lag_of.get(name, 0) for name in given]
    assets = pl.concat([table["asset"].unique(), observations.returns["asset"].unique()])
    assets = assets.unique().sort()
    _refuse_long_ids(assets, config)
    returns = excess_returns(observations, assets, config, factors)
    rows = select_rows(observations, assets, returns.months, config.skip_first_months)
    findings = [*observations.findings, *returns.findings, *rows.findings]
    tally = f"data.path: of {observations.rows_read:,} rows read, {len(rows.month):,} are used."
    findings.append(Finding("note", "screens", tally))
    target = _targets(returns, rows)
    kept = kept_columns(observations.kept, lag_of, rows, assets)

    derived = tuple(name for name in DERIVED if name not in given) if config.derive else ()
    sources = {lag: rows.source(lag) for lag in {0, *lags}}
    positions = {lag: table[POSITION].gather(source) for lag, source in sources.items()}
    by_feature = [positions[lag] for lag in lags]
    ranks = rank_and_drop(observations.features, by_feature, rows.month, len(derived))
    if derived:
        factor = factor_by_month(factors, "mkt", returns.months)
        _rank_derived(ranks[:, len(given) :], derived, returns, factor, rows)
        findings += _derivation_notes(derived, factor)

    profile = profile_ranks(ranks, rows.month, target)
    counts = count_known(ranks, rows.month)
    if config.impute == "conditional_mean":
        impute_conditional_mean(ranks, rows.month, rows.asset)
    else:
        fill_gaps(ranks, rows.month)

    panel = Panel(
        assets=np.array(assets.to_list(), np.str_),
        feature_names=(*given, *derived),
        month=rows.month,
        asset=rows.asset,
        ranks=pack_ranks(ranks, rows.month, counts),
        target=target,
        size=_amounts(table, "size", sources[0]),
        first_month=returns.first_month,
        returns=returns.values,
        risk_free=returns.risk_free,
        kept=kept,
        **{field: _amounts(table, field, sources[0]) for field in COST_KEYS},
    )
    suspensions = observations.suspensions.sort(KEYS)
    return Prepared(panel, profile, findings, len(given), suspensions, returns.last_in_file)


def _refuse_long_ids(assets: pl.Series, config: DataConfig) -> None:
    """For those that did not come from a column of ids, which names the line itself."""
    if len(long := assets.filter(assets.str.len_chars() > MAX_NAME_CHARACTERS)):
        raise InputError(
            f"{config.path}: the id that begins {long[0][:40]!r} is longer than "
            f"{MAX_NAME_CHARACTERS} characters, which is the limit. Shorten it."
        )


def _lags(lags: Mapping[str, int], columns: tuple[str, ...]) -> dict[str, int]:
    by_name = {normalise(name): lag for name, lag in lags.items()}
    for name in by_name:
        if name not in columns:
            raise InputError(
                f"data.lags: {name!r} is not among the features read from the file."
                f"{did_you_mean(name, columns)} Add it to data.features or data.keep, or remove "
                "its lag."
            )
    return by_name


def _targets(returns: ExcessReturns, rows: Rows) -> Floats:
    target = np.full(len(rows.month), np.nan)
    earned = rows.month < returns.months.stop
    target[earned] = returns.values[rows.month[earned] - returns.first_month, rows.asset[earned]]
    return target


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
    if name in COST_KEYS and len(negative := np.flatnonzero(values < 0)):
        first = table.row(source[int(negative[0])], named=True)
        what, unit = ("costs", "basis points") if name.endswith("_bps") else ("values", f"a {name}")
        raise InputError(
            f"{COST_KEYS[name]}: {len(negative):,} {what} are negative, the first for "
            f"{first['asset']} at the end of {month_label(first['month'])}. Give {unit} of zero or "
            "more, or leave the cell empty."
        )
    return np.where(np.isfinite(values), values, np.nan)
