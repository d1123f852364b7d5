"""Single assets that look free of risk. Returns are excess, months × assets."""

import numpy as np

from halfwidth.core.arrays import Bools, Floats

STALE_MONTHS = 6
LOW_VOLATILITY = 0.02  # a year
_UNCHANGED = 1e-5
_RECENT_MONTHS = 12
_RECENT_VOLATILITY = 0.005  # lower, because a year can be calm by chance


def stale(returns: Floats, risk_free: Floats) -> Bools:
    """Whose return, raw or excess, was zero or a repeat in half the months, or in the last six.

    A gap is neither, and is not counted as a month.
    """
    still = np.zeros(returns.shape, bool)
    for series in (returns, returns + risk_free[:, None]):
        still |= np.abs(series) < _UNCHANGED
        still[1:] |= np.abs(np.diff(series, axis=0)) < _UNCHANGED
    still[0] |= still[1:].all(axis=0)  # the first month has none before it to repeat
    mostly = still.sum(axis=0) >= np.maximum(np.isfinite(returns).sum(axis=0) / 2, STALE_MONTHS)
    return np.asarray(mostly | still[-STALE_MONTHS:].all(axis=0))


def low_risk(returns: Floats, risk_free: Floats) -> Bools:
    """Who hardly moved over all the months, or over the last twelve."""
    recent = _volatility(returns[-_RECENT_MONTHS:], risk_free[-_RECENT_MONTHS:])
    return (_volatility(returns, risk_free) < LOW_VOLATILITY) | (recent < _RECENT_VOLATILITY)


def _volatility(returns: Floats, risk_free: Floats) -> Floats:
    """A year, of raw or excess returns, whichever is calmer."""
    raw = returns + risk_free[:, None]
    return np.asarray(np.minimum(returns.std(0, ddof=1), raw.std(0, ddof=1)) * np.sqrt(12))
