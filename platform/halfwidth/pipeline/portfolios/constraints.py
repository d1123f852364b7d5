"""Strategies' constraints, checked against the data before the run and the returns after it."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import is_dataclass, replace

import numpy as np

from halfwidth.core.arrays import Floats
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.core.months import month_label
from halfwidth.data.panel import Panel
from halfwidth.portfolio.account import Account
from halfwidth.portfolio.configured import ConfiguredStrategy
from halfwidth.portfolio.constraints import Constraints
from halfwidth.portfolio.errors import PortfolioError
from halfwidth.portfolio.exposures import Listing, index_weights
from halfwidth.portfolio.limits import NO_VOLUME
from halfwidth.portfolio.markets import Assumptions
from halfwidth.portfolio.parameters import field_names

_TRACKING_SLACK = 1.25  # of the limit, beyond two standard errors
_FEWEST_MONTHS = 12
_MOST_CASH = 0.1  # either way


def check_constraints(
    strategy: ConfiguredStrategy, panel: Panel, months: range, assumed: Assumptions
) -> list[Finding]:
    """An InputError's message starts with the key at fault."""
    findings = []
    for key, limits in _constraints(strategy):
        if limits.max_participation and assumed.costs.impact is None:
            raise InputError(f"{key}.{NO_VOLUME}")
        if not limits.exposures and limits.relative_to is None:
            continue
        listing = Listing.of(panel, months.start, assumed.market, assumed.coded)
        for name, least, most in limits.exposures:
            is_neutral = name in limits.neutral_to
            place = f"{key}.{'neutral_to' if is_neutral else 'exposure_bounds'}"
            try:
                kind, column = listing.resolve(name)
            except PortfolioError as error:
                raise InputError(f"{place}: {error}") from error
            if kind == "group" and is_neutral and limits.relative_to is None:
                _require_dollar_neutral(strategy, key, limits, name)
            elif is_neutral and limits.long_only and limits.relative_to is None:
                _require_both_signs(listing.values(kind, column), name, place)
            if kind == "group" and min(abs(end) for end in (least, most) if end is not None) >= 1:
                message = (
                    f"{strategy.name}: exposure_bounds.{name} allows a group 100% of wealth or "
                    "more, and may never bind. It is a decimal: write 2% as 0.02."
                )
                findings.append(Finding("warning", "constraints", message))
            findings += _readings(name, kind, column, assumed)
        if limits.relative_to is not None:
            for month in filter(strategy.rebalances, months):
                try:
                    _index_weights(panel, month, limits.relative_to)
                except PortfolioError as error:
                    place = f"{key}.relative_to: in {month_label(month)}"
                    raise InputError(f"{place}, {error}") from error
    return findings


def tracking_findings(
    accounts: Mapping[ConfiguredStrategy, Account], panel: Panel, missing_return: float
) -> list[Finding]:
    """An optimiser seeks out the bets whose risk the covariance understates."""
    findings = []
    for strategy, account in accounts.items():
        for _, limits in _constraints(strategy):
            if limits.relative_to is None:
                continue
            findings += _investment_findings(strategy, account)
            if limits.max_tracking_error is None:
                continue
            active = list(_active_returns(account, panel, limits.relative_to, missing_return))
            if len(active) < _FEWEST_MONTHS:
                continue
            realised, limit = np.std(active, ddof=1) * np.sqrt(12), limits.max_tracking_error
            if realised > limit * (_TRACKING_SLACK + 2 / np.sqrt(2 * len(active))):
                message = (
                    f"{strategy.name} had a tracking error of {realised:.1%} a year, against a "
                    f"max_tracking_error of {limit:.1%}. The limit holds for the error that the "
                    "covariance predicts on the day of a trade. Lower it, trade more often, or try "
                    "another covariance.kind."
                )
                findings.append(Finding("warning", "tracking error", message))
    return findings


def _investment_findings(strategy: ConfiguredStrategy, account: Account) -> list[Finding]:
    """An index is fully invested, so cash or borrowing is a bet against it."""
    net = np.array([entry["long_exposure"] - entry["short_exposure"] for entry in account.ledger])
    if np.abs(net - 1).max(initial=0) <= _MOST_CASH:
        return []
    message = (
        f"{strategy.name} is held relative to an index, but was between {net.min():.0%} and "
        f"{net.max():.0%} invested. fully_invested: true holds it at 100% when it trades. Under "
        "rebalance_months, assets that leave the data are sold for cash until the next trade."
    )
    return [Finding("warning", "constraints", message)]


def _constraints(strategy: ConfiguredStrategy) -> list[tuple[str, Constraints]]:
    rule = strategy.build()
    values = {name: getattr(rule, name) for name in field_names(type(rule))}
    return [(name, value) for name, value in values.items() if isinstance(value, Constraints)]


def _require_dollar_neutral(
    strategy: ConfiguredStrategy, key: str, limits: Constraints, name: str
) -> None:
    """The strategy's own checks say whether it can be."""
    try:
        neutral, rule = replace(limits, dollar_neutral=True), strategy.build()
        if is_dataclass(rule):
            replace(rule, **{key: neutral})
    except ValueError as error:
        raise InputError(
            f"{key}.neutral_to: with no net weight in any group of {name!r}, the portfolio would "
            "be dollar-neutral, which this one cannot be. To hold each group at its weight in an "
            "index, add relative_to with a kept column of index weights or of sizes."
        ) from error


def _require_both_signs(values: Floats, name: str, place: str) -> None:
    known = values[np.isfinite(values)]
    if len(known) and ((known > 0).all() or (known < 0).all()):
        raise InputError(
            f"{place}: every asset's {name!r} has the same sign, so long_only allows nothing but "
            "cash. Add relative_to, or give it a max in exposure_bounds."
        )


def _readings(name: str, kind: str, column: str, assumed: Assumptions) -> list[Finding]:
    """Where a name could have meant something else."""
    if ":" not in name and kind == "group" and column in assumed.coded:
        message = (
            f"{name!r} holds whole numbers, which the constraints read as codes of groups. To "
            f"limit the exposure to the number itself, write number:{name}."
        )
    elif column == "beta" and kind != "beta" and ":" not in name:
        meant = "the feature's rank" if kind == "rank" else "the kept column"
        message = (
            f"In the constraints, {name!r} is {meant}. For the beta that is estimated from the "
            "returns, write market_beta."
        )
    else:
        return []
    return [Finding("warning" if kind == "rank" else "note", "constraints", message)]


def _index_weights(panel: Panel, month: int, name: str) -> Floats:
    rows = panel.rows(range(month, month + 1))
    return index_weights({key: each.take(rows) for key, each in panel.kept.items()}, name)


def _active_returns(
    account: Account, panel: Panel, name: str, missing_return: float
) -> Iterator[float]:
    for entry in account.ledger:
        if (month := int(entry["month"])) <= panel.last_month:
            earned = panel.target[panel.rows(range(month, month + 1))]
            with suppress(PortfolioError):  # a month in which it does not trade may have no index
                index = _index_weights(panel, month, name)
                yield entry["gross"] - float(index @ np.nan_to_num(earned, nan=missing_return))
