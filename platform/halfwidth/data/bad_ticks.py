"""One bad price makes two false returns: the one that reaches it, and the one that leaves it."""

import numpy as np

from halfwidth.arrays import Floats, Ints

Cells = tuple[Ints, Ints]  # places in a table of months × assets
MONTHS_APART = 6  # a price can stay in the wrong unit for some time


def counterparts(returns: Floats, ticks: Cells, apart: int, tolerance: float) -> tuple[Cells, Ints]:
    """The nearest loss that undoes each huge return, and the positions of the ticks that have one.

    Together the two may leave a share ``tolerance`` of the tick, in logarithms.
    """
    month, asset = ticks
    gain, found = np.log1p(returns[ticks]), np.full(len(month), -1)
    for step in (sign * distance for distance in range(1, apart + 1) for sign in (-1, 1)):
        other = (month + step).clip(0, len(returns) - 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            undoes = np.abs(np.log1p(returns[other, asset]) + gain) < tolerance * gain
        found = np.where((found < 0) & undoes, other, found)
    paired = np.flatnonzero(found >= 0)
    return (found[paired], asset[paired]), paired
