"""What a refit asks of a model. Targets and predictions are in standardised units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from halfwidth.core.arrays import Arrays, Floats, Floats32
from halfwidth.forecast.sample import Sample

# One row for each fitted copy of the model.
Weights = NDArray[Any]


@dataclass(frozen=True)
class Candidate:
    l2: float
    member: int


class Model(Protocol):
    @property
    def name(self) -> str:
        """What does the arithmetic, for the manifest."""

    def fit(
        self,
        train: Sample,
        validation: Sample,
        candidates: Sequence[Candidate],
        gram: Floats | None,
    ) -> Arrays:
        """``weights`` and ``epochs``, with a row for each candidate."""

    def predict(self, weights: Weights, ranks: Floats32) -> NDArray[Any]:
        """Rows × copies."""

    def retrain(
        self,
        weights: Weights,
        candidate: Candidate,
        window: Sample,
        targets: NDArray[Any],
        gram: Floats | None,
    ) -> Weights:
        """Carry one fitted copy on, once for each column of ``targets``."""
