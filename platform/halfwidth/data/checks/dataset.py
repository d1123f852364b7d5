"""What a user should know about the data before trusting a backtest on it."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import polars as pl

from halfwidth.config.backtest import BacktestConfig
from halfwidth.config.data import DataConfig
from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.core.findings import Finding, some, stray_dates
from halfwidth.core.months import month_label
from halfwidth.core.names import normalise
from halfwidth.data.checks.extremes import check_extremes
from halfwidth.data.checks.kept import check_kept
from halfwidth.data.checks.leaks import report_leaks
from halfwidth.data.checks.liquidity import check_liquidity
from halfwidth.data.checks.suspensions import describe_suspensions
from halfwidth.data.checks.timing import check_timing
from halfwidth.data.dataset import Dataset
from halfwidth.data.groups import group_columns
from halfwidth.data.panel import Panel
from halfwidth.data.returns import factor_by_month

_LEAST_BASIS_POINTS = 0.05
_MOST_PORTFOLIOS = 100
_LEAST_EXITS_A_YEAR = 0.005  # of listed US stocks, several percent leave every year


def check_dataset(dataset: Dataset, config: BacktestConfig) -> list[Finding]:
    """Findings beyond ``dataset.findings``. A leak, or nothing to forecast, is an InputError."""
    panel, schedule = dataset.panel, config.schedule
    group_columns(panel, config.evaluation.signal_groups)  # refused now, and not after training
    last_test = panel.last_month if schedule.last_test is None else schedule.last_test
    test = range(schedule.first_test, min(last_test, panel.last_month) + 1)
    findings = [
        *_assets(panel),
        *_twins(panel),
        *_targets(panel),
        *check_extremes(panel, config.data.returns_layout),
        *_units(panel, config),
    ]
    if config.costs.impact is not None:
        findings += check_liquidity(panel, test, config.costs.impact, config.data.layout)
    findings += [*_timing(dataset, config.data), *describe_suspensions(dataset.suspensions)]
    if config.data.layout != "french":
        findings += _survivorship(panel, config.data.layout != "panel")
    allowed = [normalise(name) for name in config.data.allow_leaks]
    if config.trains:
        findings += [*_leaks(dataset, allowed), *_features(dataset)]
    # A column that is also a feature has had its warning.
    findings += [each for each in check_kept(panel, allowed) if each not in findings]
    return [*findings, *_factors(dataset.factors, test)]


def require_rows(dataset: Dataset, months: range) -> None:
    """Every month to be forecast needs the rows of the month before."""
    panel = dataset.panel
    empty = np.setdiff1d(months, panel.month)
    if len(empty := empty[empty > panel.month[0]]):  # a start before the data is another fault
        remedy = "Fill the gap, or move schedule.first_test or last_test."
        if empty[0] > panel.last_month:
            remedy = "Add that month's characteristics; their returns may stay empty."
        raise InputError(
            f"No asset can be forecast for {month_label(empty[0])}: the data has no usable row for "
            f"{month_label(empty[0] - 1)}. {stray_dates(dataset.findings) or remedy}"
        )


def assets_by_month(panel: Panel) -> pl.DataFrame:
    """For every month from the first row's to the last's: its rows, and those with a return."""
    offset = panel.month - panel.month[0]
    rows = np.bincount(offset)
    return pl.DataFrame(
        {
            "month": panel.month[0] + np.arange(len(rows)),
            "assets": rows,
            "returns": np.bincount(offset[~np.isnan(panel.target)], minlength=len(rows)),
        }
    )


def _assets(panel: Panel) -> Iterator[Finding]:
    counts = assets_by_month(panel)
    assets, months = counts["assets"].to_numpy(), counts["month"].to_numpy()
    yield Finding(
        "note",
        "assets",
        f"{len(panel.month):,} rows of {np.count_nonzero(np.bincount(panel.asset)):,} assets and "
        f"{len(panel.feature_names)} features, with targets from {month_label(months[0])} to "
        f"{month_label(months[-1])}. Assets a month: least {assets.min():,}, median "
        f"{np.median(assets):,.0f}, most {assets.max():,}.",
    )
    if len(empty := months[assets == 0]):
        message = (
            f"The data has no usable row for {len(empty)} months, so the month after each has no "
            f"assets: {some([month_label(m - 1) for m in empty], 6)}."
        )
        yield Finding("warning", "assets", message)
    earned = counts["returns"].to_numpy()
    is_telling = (assets >= 10) | (months == panel.last_month)  # a download may stop part-way
    thin = months[is_telling & (earned < assets / 2) & (months <= panel.last_month)]
    if len(thin):
        message = (
            f"Over half of the assets have no return in {some([month_label(m) for m in thin], 6)}. "
            "Check that the data is complete there."
        )
        yield Finding("warning", "assets", message)


def _twins(panel: Panel) -> Iterator[Finding]:
    """One asset under two spellings, such as BRK.B and brk-b, never has both in one month."""
    spellings: dict[str, list[int]] = defaultdict(list)
    for code, name in enumerate(panel.assets.tolist()):
        plain = re.sub(r"[\W_]+", " ", unicodedata.normalize("NFKC", name).casefold())
        spellings[plain.strip().lstrip("0")].append(code)
    twins = [
        " and ".join(map(repr, panel.assets[codes].tolist()))
        for codes in spellings.values()
        if len(codes) > 1 and np.isfinite(panel.returns[:, codes]).sum(axis=1).max() <= 1
    ]
    if twins:
        message = f"These ids look like one asset each, and are read as several: {some(twins, 5)}."
        yield Finding("warning", "assets", f"{message} Spell each one way.")


def _targets(panel: Panel) -> Iterator[Finding]:
    due = panel.target[panel.month <= panel.last_month]
    missing = np.count_nonzero(np.isnan(due))
    if missing == len(due):
        raise InputError(
            "data.path: no row is followed by a return in the next calendar month, so there is "
            "nothing to forecast. The data must be monthly; check data.columns.month and .return."
        )
    if missing:
        yield Finding(
            "warning" if missing > 0.05 * len(due) else "note",
            "missing",
            f"Rows with no return in the next month: {missing:,} ({missing / len(due):.2%}). They "
            "are forecast but not trained on, and if held they earn data.missing_return.",
        )
    if panel.size is not None and (unknown := np.isnan(panel.size).mean()):
        yield Finding("note", "missing", f"Size is missing in {unknown:.1%} of rows.")


def _units(panel: Panel, config: BacktestConfig) -> Iterator[Finding]:
    """Amounts in the config, and costs, that look to be in another unit than their key's."""
    if abs(assumed := config.data.missing_return) > 1:
        message = f"data.missing_return is a decimal, so {assumed:g} means {assumed:+,.0%}."
        yield Finding("warning", "returns", message)
    costs = {f"costs.{key}": getattr(config.costs, key) for key in ("trade_bps", "borrow_bps")}
    if panel.trade_bps is not None and (panel.trade_bps > 0).any():
        costs["costs.trade_bps_column"] = np.median(panel.trade_bps[panel.trade_bps > 0])
    for key, bps in costs.items():
        if 0 < bps < _LEAST_BASIS_POINTS:
            message = f"{key} is in basis points, so {bps:.2g} is next to nothing. 0.1% is 10."
            yield Finding("warning", "costs", message)


def _timing(dataset: Dataset, data: DataConfig) -> list[Finding]:
    panel = dataset.panel
    market = factor_by_month(dataset.factors, "mkt", range(panel.first_month, panel.last_month + 1))
    is_assumed = data.returns_layout == "panel" and data.return_timing is None
    lagged = [normalise(name) for name, lag in data.lags.items() if lag]
    return check_timing(panel, market, dataset.given_features, lagged, is_assumed)


def _survivorship(panel: Panel, are_stocks: bool) -> Iterator[Finding]:
    listed = ~np.isnan(panel.returns)
    ever = listed.any(axis=0)
    # A history that ends in the last few months may only have been downloaded sooner.
    exits = np.count_nonzero(ever & ~listed[-3:].any(axis=0))
    expected = _LEAST_EXITS_A_YEAR * np.count_nonzero(listed[:-3]) / 12
    if exits >= expected or expected < 1:
        return
    entries = np.count_nonzero(ever & ~listed[0])
    who = "No asset ever leaves" if exits == 0 else f"Only {exits:,} ever left"
    yield Finding(
        # A few series that neither enter nor leave are most likely portfolios or indices.
        "warning" if are_stocks or entries or len(panel.assets) > _MOST_PORTFOLIOS else "note",
        "survivorship",
        f"{who}, of {np.count_nonzero(ever):,} in {len(listed) / 12:.0f} years. If these are "
        "single stocks, the data holds survivors only and its returns are too high.",
    )


def _leaks(dataset: Dataset, allowed: list[str]) -> list[Finding]:
    names = dataset.panel.feature_names
    for name in allowed:
        if name not in (known := (*names, *dataset.panel.kept)):
            raise InputError(
                f"data.allow_leaks: {name!r} is not a feature or a kept column."
                f"{did_you_mean(name, known)}"
            )
    return report_leaks(dataset.profile, names, allowed, "data.features")


def _features(dataset: Dataset) -> Iterator[Finding]:
    names, profile = dataset.panel.feature_names, dataset.profile
    if not profile.varies.any():
        raise InputError(
            "data.features: no characteristic ever differs between the assets of a month, so "
            "their ranks say nothing. Give two or more assets, and features that tell them apart."
        )
    if flat := [name for name, share in zip(names, profile.varies, strict=True) if share == 0]:
        message = f"Empty, or the same for all assets each month, and so unused: {some(flat)}."
        yield Finding("note", "features", message)
    share = profile.missing_share
    if share.any():
        worst = [f"{names[j]} {share[j]:.0%}" for j in np.argsort(-share)[:5] if share[j]]
        message = f"{share.mean():.1%} of the features' values are missing: {', '.join(worst)}."
        yield Finding("note", "missing", message)


def _factors(factors: pl.DataFrame, test: range) -> Iterator[Finding]:
    if factors.width == 1:
        yield Finding("note", "factors", "data.factors names no file, so there are no alphas.")
    by_gap: dict[tuple[int, ...], list[str]] = {}
    for name in factors.drop("month").columns:
        gaps = test.start + np.flatnonzero(np.isnan(factor_by_month(factors, name, test)))
        if len(gaps):
            by_gap.setdefault(tuple(gaps.tolist()), []).append(name)
    for months, names in by_gap.items():
        message = (
            f"data.factors does not cover {len(months)} of the {len(test)} test months, between "
            f"{month_label(months[0])} and {month_label(months[-1])}, for {', '.join(names)}."
        )
        yield Finding("warning", "factors", message)
