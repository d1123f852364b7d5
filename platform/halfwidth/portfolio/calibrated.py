"""The expected return, corrected by what the strategy's own earlier months earned."""

import numpy as np
import polars as pl

from halfwidth.core.arrays import Floats

CALIBRATED = ("calibrated", "calibrated_lower", "calibrated_upper")

_PRIOR_PRECISION = 4.0
_PRIOR_MONTHS = 6
_HALF_LIFE_MONTHS = 60
_CRITICAL = 1.96


def with_calibrated(ledger: pl.DataFrame) -> pl.DataFrame:
    """One strategy's months, oldest first. Each row's figures rest on the rows before it."""
    expected, earned = (ledger[name].to_numpy() for name in ("expected", "gross"))
    slope, precision = _slopes(expected, earned)
    centre, margin = slope * expected, _CRITICAL * np.abs(expected) / np.sqrt(precision)
    columns = zip(CALIBRATED, (centre, centre - margin, centre + margin), strict=True)
    return ledger.with_columns(pl.Series(name, x, nan_to_null=True) for name, x in columns)


def _slopes(expected: Floats, earned: Floats) -> tuple[Floats, Floats]:
    slope, precision = np.ones(len(expected)), np.full(len(expected), _PRIOR_PRECISION)
    counts = np.isfinite(expected) & np.isfinite(earned) & (expected != 0)
    for now in range(len(expected)):
        past = np.flatnonzero(counts[:now])
        if len(past) >= _PRIOR_MONTHS:
            x, r, weights = expected[past], earned[past], 0.5 ** ((now - past) / _HALF_LIFE_MONTHS)
            variance = np.average((r - slope[past] * x) ** 2, weights=weights)
            precision[now] += weights @ x**2 / variance
            slope[now] = (_PRIOR_PRECISION + weights @ (x * r) / variance) / precision[now]
    return slope, precision
