"""A refit's fitted model, ready to forecast any rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfwidth.core.arrays import Arrays, Floats, Ints
from halfwidth.data.packed_ranks import Ranks
from halfwidth.forecast.models.model import Weights
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.sample import Scaling
from halfwidth.forecast.schedule import Refit


class FittedModel:
    """Its methods take all the rows of their months, since a forecast is relative to the others."""

    def __init__(self, refit: Refit, recipe: Recipe, fitted: Arrays) -> None:
        self.scaling, self._fitted = Scaling.from_arrays(fitted), fitted
        self._model, self._context = recipe.build(refit, self.scaling)
        self._parts = [
            FittedModel(refit, part, _part(fitted, at)) for at, part in enumerate(recipe.parts)
        ]

    def outputs(self, ranks: Ranks, month: Ints, weights: Weights | None = None) -> NDArray[Any]:
        """Rows × copies, in standardised units. By default the copies are the ensemble's."""
        if self._parts:
            mean = np.mean([part.forecasts(ranks, month) for part in self._parts], axis=0)
            return np.asarray((mean - self.scaling.mean) / self.scaling.deviation)[:, None]
        weights = self._fitted["weights"] if weights is None else weights
        return self._model.predict_copies(self._context, weights, ranks)

    def copies(self, ranks: Ranks, month: Ints, weights: Weights | None = None) -> Floats:
        """The same as returns."""
        return self.scaling.to_returns(self.outputs(ranks, month, weights), month)

    def forecasts(self, ranks: Ranks, month: Ints) -> Floats:
        return np.asarray(self.copies(ranks, month).mean(axis=1))


def join_parts(parts: Sequence[Arrays]) -> Arrays:
    return {f"{at}/{name}": part[name] for at, part in enumerate(parts) for name in part}


def without_parts(fitted: Arrays) -> Arrays:
    return {name: array for name, array in fitted.items() if "/" not in name}


def _part(fitted: Arrays, at: int) -> Arrays:
    prefix = f"{at}/"
    return {name.removeprefix(prefix): x for name, x in fitted.items() if name.startswith(prefix)}
