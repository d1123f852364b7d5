"""What one month of a strategy has to tell the user.

A remark is one line, so that it is cached with the weights: a text, then its details after tabs.
The details are the assets that fill the text's ``{}``, or the share of a choice that ties made.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from halfwidth.core.findings import some
from halfwidth.portfolio.risk.riskless import STALE_MONTHS

NARROWED = "assets without a full window of returns were left out, as a covariance needs one"
STALE = (
    "stale assets were left out, as they would count as free of risk: {}. Their return was zero or "
    f"a repeat in half of the covariance's window, or in its last {STALE_MONTHS} months. Remove "
    "the rows in which the price is frozen"
)
LOW_RISK = (
    "assets that look almost free of risk were in the covariance: {}. An optimiser may lever them "
    "far beyond what could be traded. Remove them from the data if they are cash or stale, or set "
    "constraints.max_weight"
)
REDUNDANT = (
    "combinations of assets looked almost free of risk, as duplicates or a fund and its holdings "
    "do: {}. An optimiser may lever one against another. Remove one asset of each from the data, "
    "or set constraints.max_weight"
)
FLAT_CASH = "the forecasts were all equal, up to rounding, and the portfolio was held in cash"
FLAT = (
    "the forecasts were all equal, up to rounding, so they had no part in choosing among the "
    "assets. Check the model or the forecast table"
)
TIED_SCORES = (
    "ties chose up to {} of the assets picked: among equal scores the earlier id wins, and among "
    "nearly equal ones, rounding. Give scores that tell the assets apart"
)
TIED_SIZES = (
    "ties in size decided up to {} of the places in the universe. Check that data.columns.size "
    "tells the assets apart"
)
RISK_SCALE = (
    "covariance.use gave variances far from those of the returns, as an annual covariance or a "
    "correlation matrix would. It must be of monthly returns, in decimals"
)
NOT_HELD_OUT = (
    "no months could be held out of the covariance's window ({}), so scale: held_out could learn "
    "only from the test's earlier returns, and may take far too much risk at first. Raise "
    "covariance.window_months"
)
UNLISTED = (
    "the forecast table has assets without a row in the data for the month before (new, gone or "
    "screened out), and they were not held"
)
UNDECLARED_COVARIANCE = (
    "weights() was called again, on the assets that have a covariance. To have it called once, "
    'add "covariance" to the needs of the class'
)
SHARED_STATE = (
    "weights() changed {}, which belongs to its class or its files. Each worker has its own copy "
    "and sees only some months, so if the weights depend on it, they are wrong. Keep state on "
    "self, as a field or an attribute set in __post_init__"
)
LOST_STATE = (
    "the strategy could not be copied ({}), so each month started from a new one. If weights() "
    "stores something on self for later months, their weights are wrong. Keep files, connections "
    "and locks off self"
)
SHUFFLED = (
    "a pandas Series with a shuffled index was passed to Halfwidth, and was read by position. "
    "Unless it was in the order of view.assets, the weights are wrong. Index it by view.assets"
)
TURNOVER_WAIVED = "max_turnover was waived to invest fully from cash"
VOLUME_WAIVED = "max_participation was waived, as no portfolio within it could be built from cash"
FORCED_TRADES = (
    "max_participation did not hold back the sale of assets that left the universe, or a trade "
    "that a limit on the position forced. The column participation of returns.parquet shows them"
)
UNKNOWN_EXPOSURE = "assets with a gap in {} were not held, as their exposure to it is unknown"
NEUTRALISED = (
    "the exposures that the constraints fix explained the forecasts entirely, so the forecasts "
    "had no part in the weights. Take a name off neutral_to"
)
GROUPS_LEFT_OUT = (
    "the sort within groups had too few places for them all, so the smallest groups, with over 5% "
    "of the assets, could not be held whatever their forecasts. Hold more assets, or use broader "
    "groups"
)
PART_OF_INDEX = (
    "over 1% of the index in relative_to was outside the assets that could be held, so the rest "
    "stood for the whole. Against the true index, a limit can be missed by as much as was left "
    "out. Widen the universe. If it is history that assets lack, covariance.kind: characteristics "
    "needs none"
)

_MOST_LISTED = 40
# A plugin calls plain functions, which are given no view to report to.
_NOTED: ContextVar[set[str]] = ContextVar("remarks")


@contextmanager
def collecting(noted: set[str]) -> Iterator[None]:
    token = _NOTED.set(noted)
    try:
        yield
    finally:
        _NOTED.reset(token)


def note(text: str) -> None:
    _NOTED.get(set()).add(text)


def remark(text: str, details: Iterable[str]) -> set[str]:
    """No remark if there are no details."""
    listed = list(details)
    return {"\t".join([text, *listed])} if listed else set()


def tie_remark(text: str, shares: list[float]) -> set[str]:
    return remark(text, [repr(max(shares))] if shares else [])


def parse(line: str) -> tuple[str, list[str]]:
    text, *details = line.split("\t")
    return text, details


def spell_out(text: str, details: Iterable[str]) -> str:
    return text.format(some(sorted(set(details)), _MOST_LISTED))
