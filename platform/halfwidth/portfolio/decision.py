"""Asking one strategy for one month's weights, and trusting nothing about the answer."""

import copy
import sys
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from halfwidth.config.forecast import ErrorMethod
from halfwidth.core.arrays import Floats, Strings
from halfwidth.core.errors import HalfwidthError
from halfwidth.portfolio.errors import PortfolioError, Restart
from halfwidth.portfolio.ledger import Holdings
from halfwidth.portfolio.market import Market
from halfwidth.portfolio.remarks import (
    FLAT,
    FLAT_CASH,
    NARROWED,
    TIED_SCORES,
    parse,
    spell_out,
    tie_remark,
)
from halfwidth.portfolio.strategy import Strategy
from halfwidth.portfolio.ties import watch_ties
from halfwidth.portfolio.view import MarketView, Reads

DECISION_COLUMNS = (
    "half_width", "expected", "expected_se", "expected_lower", "expected_upper", "poet_factors",
    "poet_threshold",
)  # fmt: skip
_CONFIDENCE = 0.95
_LARGEST_WEIGHT = 1e12  # beyond this, returns and their squares stop meaning anything


@dataclass(frozen=True)
class Decision:
    held: Holdings
    statistics: tuple[float, ...]  # DECISION_COLUMNS; NaN where unknown
    reads: Reads


def decide(
    strategy: Strategy, market: Market, error: ErrorMethod | None, previous: Holdings | None
) -> Decision | None:
    """None if the strategy wants ``previous`` and there is none. Raises PortfolioError."""
    reads, answer, failure = Reads(), None, None
    with watch_ties() as ties:
        try:
            # A copy, so that state kept by mistake cannot make results depend on the months' order.
            answer = copy.deepcopy(strategy).weights(MarketView(market, error, previous, reads))
        except MemoryError:
            raise
        except (Exception, Restart, SystemExit) as raised:  # noqa: BLE001 - a user's code
            failure = _describe(raised, strategy)
    # By what it read and not by what it raised, because a bare ``except:`` swallows a Restart.
    if reads.previous_weights and previous is None:
        return None
    if reads.needs_narrowing:
        narrowed = market.narrowed
        try:
            decision = decide(strategy, narrowed, error, previous)
        except PortfolioError as raised:
            raise _explained(str(raised), market.narrowing_remarks - {NARROWED}) from raised
        if decision is not None:
            decision.reads.remarks |= market.narrowing_remarks
            decision.reads.costs |= reads.costs
        return decision
    risks = set() if reads.covariance is None else market.risk_remarks
    if failure is not None:
        raise _explained(failure, risks)
    weights = _checked(answer, market.block.asset)
    held = np.flatnonzero(weights)
    reads.remarks |= risks | tie_remark(TIED_SCORES, ties)
    if reads.forecast and len(weights) > 1 and not np.ptp(market.forecast):
        reads.remarks.add(FLAT if len(held) else FLAT_CASH)
    statistics = _statistics(market, weights, error, reads)
    return Decision(Holdings(market.codes[held], weights[held]), statistics, reads)


def _explained(failure: str, remarks: set[str]) -> PortfolioError:
    """A strategy that fails leaves no findings, so its message names the likely causes."""
    causes = [f" Here {spell_out(*parse(line))}." for line in sorted(remarks)]
    return PortfolioError("".join([failure, *causes]))


def _describe(raised: BaseException, strategy: Strategy) -> str:
    if isinstance(raised, HalfwidthError):
        return str(raised)
    frames = traceback.extract_tb(raised.__traceback__)
    file = getattr(sys.modules.get(type(strategy).__module__), "__file__", None)
    frame = ([frame for frame in frames if frame.filename == file] or frames)[-1]
    text = f"{type(raised).__name__}: {raised} (at {frame.filename}, line {frame.lineno})"
    if "read-only" in str(raised):
        text += ". A view's arrays are shared: change a .copy()."
    return text


def _checked(answer: Any, assets: Strings) -> Floats:
    if answer is None:
        raise PortfolioError("weights() returned None. Return one weight for each asset.")
    try:
        weights = np.ma.asarray(_in_order(answer, assets))
    except (TypeError, ValueError) as error:
        raise PortfolioError(f"weights() returned no array of numbers: {error}") from error
    if weights.dtype.kind not in "fiu":
        raise PortfolioError(f"weights() returned values of type {weights.dtype}, not numbers.")
    if weights.shape != assets.shape:
        got = f"length {len(weights)}" if weights.ndim == 1 else f"shape {weights.shape}"
        raise PortfolioError(
            f"weights() returned {got}, and the view has {len(assets)} assets. Return one weight "
            "for each, 0 where it is not held."
        )
    values: Floats = np.ma.filled(weights.astype(np.float64), np.nan)
    bad = np.flatnonzero(~(np.abs(values) <= _LARGEST_WEIGHT))
    if len(bad):
        first = "NaN" if np.isnan(values[bad[0]]) else f"{values[bad[0]]:g}"
        raise PortfolioError(
            f"weights() returned {first} for {str(assets[bad[0]])!r}; {len(bad)} of the "
            f"{len(assets)} weights are NaN, infinite or absurdly large."
        )
    return values


def _in_order(answer: Any, assets: Strings) -> Any:
    """A dict or a pandas Series goes by its labels: by position it could be silently wrong."""
    if not isinstance(answer, Mapping) and not (hasattr(answer, "items") and answer.ndim == 1):
        return answer
    labels, names = [label for label, _ in answer.items()], assets.tolist()
    if labels == list(range(len(names))):
        return [weight for _, weight in answer.items()]
    known = set(names)
    if strangers := [label for label in labels if label not in known]:
        raise PortfolioError(f"weights() returned the label {strangers[0]!r}, not in view.assets.")
    if len(set(labels)) < len(labels):
        raise PortfolioError("weights() returned two weights for one asset.")
    return [answer.get(name, 0.0) for name in names]


def _statistics(
    market: Market, weights: Floats, error: ErrorMethod | None, reads: Reads
) -> tuple[float, ...]:
    block, held = market.block, np.flatnonzero(weights)
    width = reads.half_width
    if width is None and (error is not None or block.se_given is not None):
        width = float(block.half_width(_CONFIDENCE, error).mean())
    portfolio = block.take(held).portfolio(weights[held])
    expected, se, margin = float(portfolio.forecast[0]), np.nan, np.nan
    if block.loadings is not None:
        se, margin = portfolio.se(error)[0], portfolio.half_width(_CONFIDENCE, error)[0]
    estimate = reads.covariance
    poet = (np.nan, np.nan) if estimate is None else (estimate.factors, estimate.threshold)
    interval = expected - margin, expected + margin
    return (np.nan if width is None else width, expected, se, *interval, *poet)
