"""More colours than the palette has, for charts that cannot tell lines apart by dashes."""

from functools import cache
from itertools import product

import numpy as np

from halfwidth.report.style import PALETTE

_COLOURS = 100
_LUMA = np.array([0.299, 0.587, 0.114])
_WEIGHTS = np.array([2, 4, 3])  # of red, green and blue, roughly as the eye tells them apart


def colour(position: int) -> str:
    """The palette without its grey; then each is the furthest from all before it."""
    return _sequence()[position % _COLOURS]


@cache
def _sequence() -> list[str]:
    grid = np.array(list(product(range(0, 241, 16), repeat=3)))
    # Neither grey, nor too pale or too dark to show its hue in a thin line.
    grid = grid[(np.ptp(grid, axis=1) >= 80) & (grid @ _LUMA > 60) & (grid @ _LUMA < 165)]
    chosen = [np.array(list(bytes.fromhex(code[1:]))) for code in PALETTE[:-1]]
    nearest = np.min([(grid - each) ** 2 @ _WEIGHTS for each in chosen], axis=0)
    while len(chosen) < _COLOURS:
        chosen.append(grid[nearest.argmax()])
        nearest = np.minimum(nearest, (grid - chosen[-1]) ** 2 @ _WEIGHTS)
    return [f"#{bytes(each.tolist()).hex()}" for each in chosen]
