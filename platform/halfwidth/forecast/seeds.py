"""Random streams, seeded by what the work is and never by where or when it runs."""

from enum import IntEnum

import numpy as np


class Draw(IntEnum):
    """What a random stream is for."""

    INITIAL_WEIGHTS = 0
    FIT_ORDER = 1
    MULTIPLIERS = 2
    BOOTSTRAP_ORDER = 3
    ENSEMBLE_SPREAD = 4


def stream(seed: int, first_test: int, draw: Draw, index: int = 0) -> np.random.Generator:
    entropy = np.random.SeedSequence(seed, spawn_key=(first_test, int(draw), index))
    return np.random.default_rng(entropy)
