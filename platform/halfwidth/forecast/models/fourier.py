"""Ordinary least squares on the Fourier basis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfwidth.core.arrays import Arrays, Floats, Floats32
from halfwidth.forecast.basis import expand, project, solve_gram
from halfwidth.forecast.models.protocol import Candidate, Weights
from halfwidth.forecast.sample import Sample, Scaling


@dataclass(frozen=True)
class FourierModel:
    scaling: Scaling
    order: int
    name: str = "least-squares"

    def fit(
        self,
        train: Sample,
        validation: Sample,
        candidates: Sequence[Candidate],
        gram: Floats | None,
    ) -> Arrays:
        target = self.scaling.standardise(train.target)[:, None]
        return {"weights": self._solve(train, target, gram), "epochs": np.zeros(1, np.int64)}

    def predict(self, weights: Weights, ranks: Floats32) -> Floats:
        return expand(ranks, self.scaling.columns, self.order, weights.T)

    def retrain(
        self,
        weights: Weights,
        candidate: Candidate,
        window: Sample,
        targets: NDArray[Any],
        gram: Floats | None,
    ) -> Weights:
        # Solving for the change leaves alone the directions on which the window is silent.
        change = targets - self.predict(weights, window.ranks)
        return np.asarray(weights + self._solve(window, change, gram))

    def _solve(self, sample: Sample, targets: NDArray[Any], gram: Floats | None) -> Weights:
        assert gram is not None
        moments = project(sample.ranks, sample.rows, self.scaling.columns, self.order, targets)
        return np.ascontiguousarray(solve_gram(gram, moments)[0].T)
