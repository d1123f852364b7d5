"""Cutting a ranking, and noticing when ties decided the cut."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from halfwidth.core.arrays import Bools, Floats, Ints
from halfwidth.portfolio.rounding import RELATIVE_ROUNDING

# A plugin ranks with a plain function, which is given no view to report to.
_SHARES: ContextVar[list[float]] = ContextVar("tie_shares")


@contextmanager
def watch_ties() -> Iterator[list[float]]:
    """For each cut made inside that ties decided, the share of its places that they decided."""
    shares: list[float] = []
    token = _SHARES.set(shares)
    try:
        yield shares
    finally:
        _SHARES.reset(token)


def highest(values: Floats, count: int | None) -> Ints:
    """The positions of the highest values, or of all. Ties go to the earlier position."""
    order = np.argsort(-values, kind="stable")
    if count is not None and count < len(order):
        tied = np.isclose(values[order], values[order[count - 1]], RELATIVE_ROUNDING, 0.0)
        if tied[count]:
            _SHARES.get([]).append(float(tied[:count].mean()))
    return order[:count]


def highest_by_group(values: Floats, groups: Ints, counts: Ints) -> Ints:
    """``highest`` in each group. It is one choice, so ties count against all of its places."""
    chosen, tied = [np.arange(0)], 0.0
    for group in np.flatnonzero(counts):
        members = np.flatnonzero(groups == group)
        with watch_ties() as shares:
            chosen.append(members[highest(values[members], counts[group])])
        tied += sum(shares) * counts[group]
    if tied:
        _SHARES.get([]).append(float(tied / counts.sum()))
    return np.concatenate(chosen)


def above_quantile(values: Floats, quantile: float) -> Bools:
    """Which values lie above it. All that tie with the quantile fall below."""
    above = np.asarray(values > np.quantile(values, quantile))
    places = int((1 - quantile) * (len(values) - 1))  # the fewest that distinct values fill
    if above.sum() < places:
        _SHARES.get([]).append(float(1 - above.sum() / places))
    return above
