"""Giving up on an L2 penalty that has clearly lost."""

from collections.abc import Callable

import numpy as np

from halfwidth.config.forecast import ModelConfig
from halfwidth.core.arrays import Bools, Floats, Floats32

# Fewer members all trail by chance too often. More seldom agree, and are worth several workers.
_MEMBERS = range(8, 17)


def is_raced(config: ModelConfig) -> bool:
    """Given validation months. All the candidates must then be trained in one stack."""
    stops_early = config.patience is not None and config.drop_after_steps is not None
    has_rivals = len(config.l2) > 1 and config.ensemble in _MEMBERS
    return config.kind == "mlp" and stops_early and has_rivals


def beaten(
    losses: Floats, outputs: Floats32, members: int, loss_of: Callable[[Floats32], float]
) -> Bools:
    """The candidates of each penalty that trails another as an ensemble, and in every member.

    ``losses`` and ``outputs`` are each candidate's best so far, by penalty and then by member.
    Members alone would mislead, because a weak penalty's differ more and gain more by averaging.
    """
    own = losses.reshape(-1, members)
    trails = np.asarray((own[:, None] > own).all(axis=2))
    if trails.any():
        averages = outputs.reshape(len(own), members, -1).mean(axis=1)
        ensembles = np.array([loss_of(each) for each in averages])
        trails &= ensembles[:, None] > ensembles
    return np.asarray(trails.any(axis=1).repeat(members))
