"""Checks of an engine's arguments. Compiled code trusts whatever has passed them.

A failure here is a fault of the calling code and not of a user's input, hence ``ValueError``.
"""

from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfwidth.core.arrays import Floats, Floats32, Ints
from halfwidth.data.packed_ranks import PackedRanks, Ranks
from halfwidth.forecast.engine.protocol import AdamState, Inputs, Widths, parameter_count


def check_prediction(widths: Widths, weights: Floats32, inputs: Inputs) -> None:
    if len(widths) < 2 or min(widths) < 1 or widths[-1] != 1:
        raise ValueError(f"widths must be positive and run from the inputs to 1, not {widths}")
    _check_matrix("weights", weights)
    _check_shape("weights", weights, (len(weights), parameter_count(widths)))
    _check_ranks(inputs.ranks)
    _check_indices("columns", inputs.columns, inputs.ranks.shape[1])
    _check_shape("columns", inputs.columns, (widths[0],))


def check_training(
    widths: Widths,
    state: AdamState,
    inputs: Inputs,
    targets: Floats32,
    order: Ints,
    batch_size: int,
    rates: Floats,
    l2: Floats,
) -> None:
    check_prediction(widths, state.weights, inputs)
    _check_state(state)
    rows, networks = len(inputs.ranks), len(state.weights)
    _check_matrix("targets", targets)
    _check_shape("targets", targets, (rows, 1 if targets.shape[1] == 1 else networks))
    _check_indices("order", order, rows)
    if batch_size < 1:
        raise ValueError(f"batch_size must be positive, not {batch_size}")
    _check_shape("rates", rates, (-(-len(order) // batch_size),))
    _check_shape("l2", l2, (networks,))


def _check_ranks(ranks: Ranks) -> None:
    if not isinstance(ranks, PackedRanks):
        _check_matrix("ranks", ranks)
        return
    _check_matrix("divisors", ranks.divisors)
    _check_shape("codes", ranks.codes, (len(ranks), ranks.shape[1] + 1))
    if ranks.codes.dtype != np.uint16 or not len(ranks.divisors):
        raise ValueError("packed ranks need uint16 codes, and divisors for a month or more")


def _check_state(state: AdamState) -> None:
    arrays = {
        "weights": state.weights,
        "first_moment": state.first_moment,
        "second_moment": state.second_moment,
    }
    for name, array in arrays.items():
        _check_matrix(name, array)
        _check_shape(name, array, state.weights.shape)
        if not array.flags.carray:
            raise ValueError(f"{name} is updated in place: it must be writeable and C-contiguous")
    for one, other in combinations(arrays, 2):
        if np.may_share_memory(arrays[one], arrays[other]):
            raise ValueError(f"{one} and {other} share memory")
    if state.steps < 0:
        raise ValueError(f"steps must not be negative, not {state.steps}")


def _check_matrix(name: str, array: NDArray[Any]) -> None:
    if array.ndim != 2 or array.dtype != np.float32:
        raise ValueError(f"{name} must be a float32 matrix, not {array.dtype} {array.shape}")


def _check_shape(name: str, array: NDArray[Any], shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")


def _check_indices(name: str, indices: Ints, count: int) -> None:
    if indices.ndim != 1 or indices.dtype.kind not in "iu":
        raise ValueError(
            f"{name} must be a vector of integers, not {indices.dtype} {indices.shape}"
        )
    if len(indices) and not 0 <= indices.min() <= indices.max() < count:
        raise ValueError(f"{name} must lie in [0, {count}), not [{indices.min()}, {indices.max()}]")
