"""An 8-bit build is used only after it has done a small job right, on this very processor."""

from functools import cache
from pathlib import Path

import numpy as np

from halfwidth.core.arrays import Floats32
from halfwidth.forecast.engine.native import KernelUnavailableError, NativeEngine
from halfwidth.forecast.engine.protocol import AdamState, Engine, Inputs, parameter_count

# Long enough for several runs of 16-bit sums, and for every width of block.
_WIDTHS, _ROWS = (110, 20, 8, 1), 500
_TOLERANCE = 0.1  # rounding gives about 0.02


@cache
def require_sound(library: Path, trainer: Path) -> None:
    exact, rounded = (_gradient(NativeEngine(library, each)) for each in (None, trainer))
    if not np.linalg.norm(rounded - exact) <= _TOLERANCE * np.linalg.norm(exact):
        raise KernelUnavailableError(f"the 8-bit kernel gave a wrong gradient ({trainer})")


def _gradient(engine: Engine) -> Floats32:
    """Up to a factor."""
    random = np.random.default_rng(0)
    weights = random.normal(0, 0.2, (1, parameter_count(_WIDTHS))).astype(np.float32)
    state = AdamState(weights, np.zeros_like(weights), np.zeros_like(weights))
    ranks = random.random((_ROWS, _WIDTHS[0]), np.float32)
    inputs, order = Inputs(ranks, np.arange(_WIDTHS[0])), np.arange(_ROWS)
    targets = 4 * ranks[:, :1] - 2
    engine.train_epoch(_WIDTHS, state, inputs, targets, order, _ROWS, np.zeros(1), np.zeros(1))
    return state.first_moment
