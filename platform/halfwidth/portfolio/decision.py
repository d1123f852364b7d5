"""One month's weights: by asking the strategy, or by letting the last ones drift."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from halfwidth.core.arrays import Floats
from halfwidth.core.streams import held_output
from halfwidth.forecast.block import ForecastBlock
from halfwidth.forecast.uncertainty.kind import ErrorKind
from halfwidth.portfolio import remarks
from halfwidth.portfolio.account import STATE, STATISTICS, Account, Holdings, Reference
from halfwidth.portfolio.answers import checked_weights, describe_exception
from halfwidth.portfolio.asset_view import COLUMN, Reads
from halfwidth.portfolio.configured import ConfiguredStrategy
from halfwidth.portfolio.errors import PortfolioError
from halfwidth.portfolio.market import Market
from halfwidth.portfolio.markets import Markets
from halfwidth.portfolio.risk.model import RISK_MODEL
from halfwidth.portfolio.scale import TargetScaling
from halfwidth.portfolio.state import changed_names, copy_of, own_state, shared_state
from halfwidth.portfolio.strategy import Strategy
from halfwidth.portfolio.ties import watch_ties
from halfwidth.portfolio.view import MarketView

_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Decision:
    month: int
    held: Holdings
    statistics: Mapping[str, float]  # STATISTICS; NaN where unknown
    remarks: frozenset[str] = frozenset()
    references: tuple[Reference, ...] = ()


@dataclass
class _Call:
    market: Market
    reads: Reads
    answer: Any = None
    raised: BaseException | None = None
    state: Strategy | None = None  # the strategy afterwards, if the call changed it
    printed: str = ""


def decide(
    strategy: ConfiguredStrategy, rule: Strategy, market: Market, account: Account
) -> Decision:
    """``rule`` is the strategy as it was built. Raises PortfolioError."""
    rule = rule if account.state is None else account.state
    call = _call_on_the_right_assets(strategy, rule, market, account)
    sys.stdout.write(call.printed)
    reads, seen = call.reads, call.market

    causes = set() if seen is market else set(market.narrowing_remarks)
    if reads.covariance is not None:
        causes |= seen.risk_remarks | reads.covariance.remarks
    if call.raised is not None:
        # A strategy that fails leaves no findings, so its message names the likely causes.
        likely = [remarks.parse(line) for line in sorted(causes - {remarks.NARROWED})]
        hints = "".join(f" Here {remarks.spell_out(*remark)}." for remark in likely)
        if isinstance(call.raised, TypeError | ValueError):
            text = [name for name, values in seen.columns.items() if values.dtype.kind == "U"]
            hints += "".join(f" {n!r} is text." for n in text if COLUMN + n in reads.inputs)
        raise PortfolioError(describe_exception(call.raised, strategy.plugin.files) + hints)
    weights = checked_weights(call.answer, seen.assets)
    if call.state is not None:
        account.state = call.state

    held = np.flatnonzero(weights)
    if reads.forecast and len(weights) > 1 and not np.ptp(seen.forecast):
        reads.remarks.add(remarks.FLAT if len(held) else remarks.FLAT_CASH)
    statistics = {
        **market.statistics,
        **_what_it_read(reads, seen.block, strategy.error),
        **_expected_return(seen.block.take(held), weights[held], strategy.error),
    }
    noted = frozenset(reads.remarks | causes | market.remarks)
    holdings = Holdings(seen.codes[held], weights[held])
    return Decision(market.month, holdings, statistics, noted, tuple(reads.references.values()))


def let_drift(
    strategy: ConfiguredStrategy, markets: Markets, month: int, account: Account
) -> Decision:
    """Sell only what has left the data. The universe's statistics stay the last decision's."""
    listed = markets.listed(month)
    held = account.holdings.among(listed)
    references = tuple(Reference(scale, own.among(listed)) for scale, own in account.references)
    last = account.ledger[-1] if account.ledger else {}
    expected = _expected_return(markets.forecasts(month, held.codes), held.weights, strategy.error)
    statistics = {name: last.get(name, np.nan) for name in STATISTICS} | expected
    return Decision(month, held, statistics, references=references)


def _call_on_the_right_assets(
    strategy: ConfiguredStrategy, rule: Strategy, market: Market, account: Account
) -> _Call:
    """A rule that reads the covariance may hold only the assets that have one.

    What it declares says which assets to try first, and what it then reads settles it.
    """
    declared, narrow = "covariance" in strategy.needs, None
    if declared:
        account.inputs.add(RISK_MODEL)
    if declared and market.is_estimable.any() and not market.is_estimable.all():
        narrow = _call(strategy, rule, market.narrowed, account)
        if narrow.reads.risk:
            return narrow
    wide = _call(strategy, rule, market, account)
    if not wide.reads.risk or market.is_estimable.all():
        return wide
    if narrow is None:
        narrow = _call(strategy, rule, market.narrowed, account)
        narrow.reads.remarks.add(remarks.UNDECLARED_COVARIANCE)
    return narrow


def _call(strategy: ConfiguredStrategy, rule: Strategy, market: Market, account: Account) -> _Call:
    """On a copy, so that a call whose answer is not used leaves no trace."""
    if (copy := copy_of(rule)) is None and account.state is not None:
        raise PortfolioError("what weights() stored on self cannot be copied to the next month.")
    rule = strategy.build() if copy is None else copy
    call, shared, before = _Call(market, Reads()), shared_state(rule), own_state(rule)
    past = account.holdings, tuple(account.ledger)
    scaling = TargetScaling(strategy.is_held_out, account.scale_record)
    view = MarketView(market, strategy.error, *past, _reads=call.reads, _scaling=scaling)
    with watch_ties() as ties, remarks.collecting(call.reads.remarks), held_output() as printed:
        try:
            call.answer = rule.weights(view)
        except (Exception, SystemExit) as raised:  # noqa: BLE001 - a user's code
            call.raised = raised
    call.printed, noted, after = printed.getvalue(), call.reads.remarks, own_state(rule)
    if isinstance(after, Exception):
        noted |= remarks.remark(remarks.LOST_STATE, [" ".join(str(after).split())])
    elif after != before:
        call.state = rule
        account.inputs.add(STATE)
    noted |= remarks.remark(remarks.SHARED_STATE, changed_names(shared, shared_state(rule)))
    noted |= remarks.tie_remark(remarks.TIED_SCORES, ties)
    account.inputs |= call.reads.inputs
    return call


def _what_it_read(reads: Reads, block: ForecastBlock, error: ErrorKind | None) -> dict[str, float]:
    width, estimate = reads.half_width, reads.covariance
    if width is None and (error is not None or block.se_given is not None):
        width = float(block.half_width(_CONFIDENCE, error).mean())
    return {
        "half_width": np.nan if width is None else width,
        "poet_factors": np.nan if estimate is None else estimate.factors,
        "poet_threshold": np.nan if estimate is None else estimate.threshold,
    }


def _expected_return(
    block: ForecastBlock | None, weights: Floats, error: ErrorKind | None
) -> dict[str, float]:
    expected = se = margin = np.nan
    if block is not None:
        portfolio = block.portfolio(weights)
        expected = float(portfolio.forecast[0])
        if block.loadings is not None:
            se, margin = portfolio.se(error)[0], portfolio.half_width(_CONFIDENCE, error)[0]
    return {
        "expected": expected,
        "expected_se": se,
        "expected_lower": expected - margin,
        "expected_upper": expected + margin,
    }
