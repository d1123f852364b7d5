"""The compiled engine: the C++ kernel in ``kernel/``, called through ctypes.

The kernel is built once for each instruction set, as a library of its own, so no instruction that
the processor lacks is ever loaded. ctypes releases the GIL for the length of a call.
"""

import ctypes
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from halfwidth.core.arrays import Floats, Floats32, Ints
from halfwidth.core.errors import HalfwidthError
from halfwidth.data.packed_ranks import PackedRanks
from halfwidth.forecast.engine.checks import check_prediction, check_training
from halfwidth.forecast.engine.protocol import AdamState, Inputs, Widths

KERNEL_FOLDER = Path(__file__).with_name("kernel")
INTERFACE_VERSION = 2  # as in kernel/exports.h
_FASTER_THAN_PORTABLE = ("avx512", "avx2")
_INT8 = ("vnni_int8", "avx512_int8", "avx2_int8", "neon_int8")


class KernelUnavailableError(HalfwidthError):
    """The kernel was not built, or cannot be loaded here."""


def runnable_variants() -> list[str]:
    """The float32 builds that exist and that this processor can run, fastest first."""
    return [*_runnable(_FASTER_THAN_PORTABLE), "portable"]


def runnable_int8_variants() -> list[str]:
    """The same for the builds that train in 8-bit integers. There may be none."""
    return _runnable(_INT8)


def _runnable(variants: tuple[str, ...]) -> list[str]:
    portable = _load(library_path("portable"))
    runs = (name for name in variants if getattr(portable, f"halfwidth_runs_{name}")())
    return [name for name in runs if library_path(name).exists()]


def library_path(variant: str) -> Path:
    return KERNEL_FOLDER / f"{variant}{EXTENSION_SUFFIXES[0]}"


class NativeEngine:
    """``trainer`` is an 8-bit build. Predictions are always ``library``'s, in float32."""

    def __init__(self, library: Path, trainer: Path | None = None) -> None:
        self._path = trainer or library
        self._library, self._trainer = _load(library), trainer and _load(trainer)

    @property
    def name(self) -> str:
        return f"native-{self._path.name.partition('.')[0].replace('_', '-')}"

    def predict(self, widths: Widths, weights: Floats32, inputs: Inputs) -> Floats32:
        check_prediction(widths, weights, inputs)
        predictions = np.empty((len(inputs.ranks), len(weights)), np.float32)
        _call(
            self._library.halfwidth_predict,
            *_stack_arguments(widths, len(weights), inputs),
            _dense(weights, np.float32),
            len(predictions),
            predictions,
        )
        return predictions

    def train_epoch(
        self,
        widths: Widths,
        state: AdamState,
        inputs: Inputs,
        targets: Floats32,
        order: Ints,
        batch_size: int,
        rates: Floats,
        l2: Floats,
    ) -> None:
        check_training(widths, state, inputs, targets, order, batch_size, rates, l2)
        library = self._library
        if self._trainer and len(widths) > 2:  # only hidden layers are rounded
            library, order = self._trainer, _sorted_in_batches(order, batch_size)
        _call(
            library.halfwidth_train_epoch,
            *_stack_arguments(widths, len(state.weights), inputs),
            state.weights,
            state.first_moment,
            state.second_moment,
            state.steps,
            _dense(targets, np.float32),
            targets.shape[1],
            _dense(order, np.int64),
            len(order),
            min(batch_size, len(order)),
            _dense(rates, np.float64),
            _dense(l2, np.float64),
        )
        state.steps += len(rates)


def _sorted_in_batches(order: Ints, batch_size: int) -> Ints:
    """The same batches. Neighbouring rows are fetched sooner, and a month's deltas round alike."""
    order, whole = order.copy(), len(order) - len(order) % batch_size
    order[:whole].reshape(-1, min(batch_size, max(whole, 1))).sort()
    order[whole:].sort()
    return order


def _load(path: Path) -> ctypes.CDLL:
    if not path.exists():
        raise KernelUnavailableError(f"the compiled kernel was not built ({path} is missing)")
    try:
        library = ctypes.CDLL(str(path))
        version = library.halfwidth_interface_version()
    except (OSError, AttributeError) as error:
        raise KernelUnavailableError(f"the compiled kernel cannot be loaded ({error})") from error
    if version != INTERFACE_VERSION:
        raise KernelUnavailableError(f"the compiled kernel is of another version ({path})")
    return library


def _dense(values: Any, dtype: DTypeLike) -> NDArray[Any]:
    """Aligned and C-contiguous; copied only if it is not so already."""
    return np.require(values, dtype, ["C", "A"])


def _stack_arguments(widths: Widths, networks: int, inputs: Inputs) -> list[NDArray[Any] | int]:
    ranks = inputs.ranks
    if isinstance(ranks, PackedRanks):
        values, divisors = _dense(ranks.codes, np.uint16), _dense(ranks.divisors, np.float32)
    else:
        values, divisors = _dense(ranks, np.float32), np.empty(0, np.float32)
    return [
        _dense(widths, np.int64),
        len(widths),
        networks,
        values,
        ranks.shape[1],
        divisors,
        len(divisors),
        _dense(inputs.columns, np.int64),
    ]


def _call(function: Any, *arguments: NDArray[Any] | int) -> None:
    """Every argument of the kernel is a pointer or a 64-bit integer."""
    converted = [
        ctypes.c_void_p(value.ctypes.data)
        if isinstance(value, np.ndarray)
        else ctypes.c_int64(value)
        for value in arguments
    ]
    if function(*converted):
        raise MemoryError("the compiled kernel could not allocate its work space")
