"""Telling a signal from rounding error, which scaling to a target would make as large as one."""

import numpy as np

from halfwidth.core.arrays import Floats

RELATIVE_ROUNDING = 1e-6  # eight steps of a float32
NEGLIGIBLE_RETURN = 1e-9  # what float32 leaves of the difference of two equal monthly returns
_NEARLY_EQUAL = 1e-3


def without_noise(
    means: Floats, *, dollar_neutral: bool = False, long_only: bool = False
) -> Floats:
    """The same means, unless rounding error is all that a portfolio so limited could act on."""
    largest = np.abs(means).max()
    if largest <= NEGLIGIBLE_RETURN:
        return np.zeros(len(means))
    if np.ptp(means) <= max(RELATIVE_ROUNDING * largest, NEGLIGIBLE_RETURN):
        return np.full(len(means), 0.0 if dollar_neutral else np.median(means))
    if dollar_neutral and np.ptp(means) <= _NEARLY_EQUAL * largest:
        return means - np.median(means)  # the level earns nothing, and would swamp the solver
    if long_only and means.max() <= NEGLIGIBLE_RETURN:
        return np.minimum(means, 0.0)
    return means
