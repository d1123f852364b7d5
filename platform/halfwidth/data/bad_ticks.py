"""One bad price makes two false returns: the one that reaches it, and the one that leaves it."""

from itertools import product

import numpy as np

from halfwidth.core.arrays import Floats, Ints

Cells = tuple[Ints, Ints]  # places in a table of months × assets
MONTHS_APART = 6  # a price can stay in the wrong unit for some time


def counterparts(returns: Floats, ticks: Cells, apart: int, tolerance: float) -> tuple[Cells, Ints]:
    """The nearest loss that undoes each huge return, and the positions of the ticks that have one.

    The two, alone and with the months between them, may leave a share ``tolerance`` of the tick,
    in logarithms: the price is then back where it was.
    """
    month, asset = ticks
    gain, found = np.log1p(returns[ticks]), np.full(len(month), -1)
    paths = {-1: gain, 1: gain}
    for distance, side in product(range(1, apart + 1), paths):
        other = (month + side * distance).clip(0, len(returns) - 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            move = np.log1p(returns[other, asset])
        paths[side] = paths[side] + np.where(np.isfinite(move), move, 0)
        undoes = np.maximum(np.abs(gain + move), np.abs(paths[side])) < tolerance * gain
        found = np.where((found < 0) & undoes, other, found)
    paired = np.flatnonzero(found >= 0)
    return (found[paired], asset[paired]), paired
