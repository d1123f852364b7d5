"""A user's scikit-learn regressor."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfwidth.core.arrays import Arrays, Floats, Floats32
from halfwidth.core.errors import InputError
from halfwidth.forecast.models.protocol import Candidate, Weights
from halfwidth.forecast.recipe import Draw, Recipe
from halfwidth.forecast.sample import Sample, Scaling
from halfwidth.forecast.schedule import Refit

NO_BOOTSTRAP = (
    "a scikit-learn model cannot be carried on for k epochs, so it has only the closed-form "
    "error; use analytic"
)


@dataclass(frozen=True)
class RegressorModel:
    """Its one row of weights is a pickle, which passes between workers but never reaches a disk."""

    factory: Callable[..., Any]
    recipe: Recipe
    refit: Refit
    scaling: Scaling
    name: str = "scikit-learn"

    def fit(
        self,
        train: Sample,
        validation: Sample,
        candidates: Sequence[Candidate],
        gram: Floats | None,
    ) -> Arrays:
        regressor = self.factory(**self.recipe.model.parameters)
        settings = regressor.get_params() if hasattr(regressor, "get_params") else {}
        random = self.recipe.random(self.refit, Draw.INITIAL_WEIGHTS)
        for key in sorted(settings):
            if key.endswith("random_state") and settings[key] is None:
                regressor.set_params(**{key: int(random.integers(2**31))})
        target = self.scaling.standardise(train.target[train.rows])
        regressor.fit(self._inputs(train.ranks[train.rows]), target)
        weights = np.frombuffer(pickle.dumps(regressor), np.uint8)[None]
        return {"weights": weights, "epochs": np.zeros(1, np.int64)}

    def predict(self, weights: Weights, ranks: Floats32) -> Floats:
        predictions = pickle.loads(weights[0].tobytes()).predict(self._inputs(ranks))
        return np.asarray(predictions, np.float64).reshape(len(ranks), 1)

    def retrain(
        self,
        weights: Weights,
        candidate: Candidate,
        window: Sample,
        targets: NDArray[Any],
        gram: Floats | None,
    ) -> Weights:
        raise InputError(f"intervals.method: {NO_BOOTSTRAP}.")

    def _inputs(self, ranks: Floats32) -> Floats:
        return 2 * ranks[:, self.scaling.columns].astype(np.float64) - 1
