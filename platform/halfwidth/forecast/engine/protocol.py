"""What a training engine does, whether compiled or torch.

A stack is K networks of the same ``widths`` (inputs, hidden…, 1), with ReLU between the layers.
A network is one float32 row: for each layer, its weights (outputs × inputs, row-major) and then
its biases. A network's results never depend on what else is in its stack.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

from halfwidth.core.arrays import Floats, Floats32, Ints
from halfwidth.data.packed_ranks import Ranks

Widths = tuple[int, ...]


def parameter_count(widths: Widths) -> int:
    return sum((inputs + 1) * outputs for inputs, outputs in pairwise(widths))


@dataclass(frozen=True)
class Inputs:
    """The network sees ``2 * ranks[:, columns] - 1``. The ranks may be shared and read-only."""

    ranks: Ranks
    columns: Ints


@dataclass
class AdamState:
    """Networks × parameters each, updated in place. β = (0.9, 0.999) and ε = 1e-8, as in torch."""

    weights: Floats32
    first_moment: Floats32
    second_moment: Floats32
    steps: int = 0


class Engine(Protocol):
    @property
    def name(self) -> str:
        """For example ``native-avx2`` or ``torch-cpu``."""

    def predict(self, widths: Widths, weights: Floats32, inputs: Inputs) -> Floats32:
        """Rows × networks."""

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
        """One Adam step for each ``batch_size`` rows of ``order``; the last batch may be short.

        The loss is the batch's mean squared error plus ``l2[network]`` times the sum of the squared
        weights, biases left out. ``targets`` is rows × networks, or rows × 1 for all alike, and may
        be NaN in rows that ``order`` does not name. ``rates`` has one learning rate for each step.
        """
