"""Ordinary least squares on the Fourier basis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfwidth.config.forecast import ModelConfig
from halfwidth.core.arrays import Arrays, Floats
from halfwidth.data.packed_ranks import Ranks
from halfwidth.forecast.basis import expand
from halfwidth.forecast.design import Design
from halfwidth.forecast.models.model import Candidate, Context, Model, Weights
from halfwidth.forecast.sample import Sample


class FourierModel(Model):
    is_stored = True
    uses_gram = True
    has_training_window = True

    @classmethod
    def engine_name(cls, config: ModelConfig) -> str:
        return "least-squares"

    def fit_copies(
        self, context: Context, train: Sample, validation: Sample, candidates: Sequence[Candidate]
    ) -> Arrays:
        target = context.scaling.target(train)[:, None]
        return {"weights": _solve(context, train, target), "epochs": np.zeros(1, np.int64)}

    def predict_copies(self, context: Context, weights: Weights, ranks: Ranks) -> Floats:
        return expand(ranks, context.scaling.columns, context.intervals.fourier_order, weights.T)

    def retrain_copies(
        self,
        context: Context,
        weights: Weights,
        candidate: Candidate,
        window: Sample,
        targets: NDArray[Any],
        replicates: range,
    ) -> Weights:
        # Solving for the change leaves alone the directions on which the window is silent.
        change = targets - self.predict_copies(context, weights, window.ranks)
        return np.asarray(weights + _solve(context, window, change))


def _solve(context: Context, sample: Sample, targets: NDArray[Any]) -> Weights:
    assert context.gram is not None
    design = Design.of(context.scaling, context.intervals.fourier_order)
    return np.ascontiguousarray(design.solve(context.gram, design.project(sample, targets))[0].T)
