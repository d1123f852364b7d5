"""Whether prices allow for their splits and dividends already. Their moves on those dates tell."""

from dataclasses import dataclass

import numpy as np

from halfwidth.core.arrays import Bools, Floats

SMALLEST_SPLIT = 0.15  # in logarithms; a factor's smaller steps are dividends or rounding
_CLEAR = 3.0  # standard errors
_MEDIAN_TO_DEVIATION = 1.4826  # for the size of a normal variable
_FEWEST_SMALL_ACTIONS = 8


@dataclass(frozen=True)
class Evidence:
    """By row. An action is ``shown`` if the price plainly fell by it, ``absent`` if it did not."""

    shown: Bools
    absent: Bools
    fall: float  # over the actions of usual size: by what share of them the price fell
    error: float  # of ``fall``

    @classmethod
    def of(cls, sizes: Floats, moves: Floats) -> "Evidence":
        """Both are logarithms. ``moves`` is NaN at an asset's first price."""
        known = ~np.isnan(moves)
        quiet = np.abs(moves[known & (np.abs(sizes) < SMALLEST_SPLIT)])
        noise = max(_MEDIAN_TO_DEVIATION * np.median(quiet), 1e-3) if len(quiet) else 0.1
        is_large = np.abs(sizes) > max(_CLEAR * noise, SMALLEST_SPLIT)
        near = np.clip(4 * noise, 0.1 * np.abs(sizes), 0.35 * np.abs(sizes))
        shown, absent = (is_large & (np.abs(rest) < near) for rest in (moves + sizes, moves))

        usual = known & (sizes != 0)
        if usual.sum() < _FEWEST_SMALL_ACTIONS:
            return cls(shown, absent, 0.0, np.inf)
        usual &= np.abs(sizes) <= 3 * np.quantile(np.abs(sizes[usual]), 0.75)
        size, move = sizes[usual], moves[usual]
        fall = -float(size @ move / (size @ size))
        return cls(shown, absent, fall, float(noise / np.linalg.norm(size)))

    @property
    def votes(self) -> tuple[int, int]:
        return int(self.shown.sum()), int(self.absent.sum())

    @property
    def is_mixed(self) -> bool:
        return 1 - self.fall > max(_CLEAR * self.error, 0.2)

    def falls_by(self, share: float) -> bool:
        """Whether the usual actions fit this share, 0 or 1, and rule out the other."""
        near, far = abs(self.fall - share), abs(self.fall - (1 - share))
        return near < min(0.4, max(_CLEAR * self.error, 0.2)) and far > _CLEAR * self.error
