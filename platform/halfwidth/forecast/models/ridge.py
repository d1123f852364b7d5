"""Ridge regression on the ranks: the linear model that the others have to beat."""

from collections.abc import Sequence

import numpy as np

from halfwidth.config.forecast import ModelConfig
from halfwidth.core.arrays import Arrays, Floats
from halfwidth.data.packed_ranks import Ranks
from halfwidth.data.ranks import month_slices
from halfwidth.forecast.basis import solve_gram
from halfwidth.forecast.models.model import Candidate, Context, Model, Weights, unread_keys
from halfwidth.forecast.sample import Sample

_TILE_ROWS = 8192


class RidgeModel(Model):
    """It minimises mean((y − a − x'b)²) + l2·‖b‖². Its weights are a and then b."""

    ignored_keys = unread_keys("ridge")
    is_stored = True
    has_training_window = True

    @classmethod
    def engine_name(cls, config: ModelConfig) -> str:
        return "least-squares"

    def fit_copies(
        self, context: Context, train: Sample, validation: Sample, candidates: Sequence[Candidate]
    ) -> Arrays:
        scaling, width = context.scaling, len(context.scaling.columns)
        target, moments, mean = scaling.target(train), np.zeros((width, width + 1)), np.zeros(width)
        starts = np.searchsorted(train.month, train.month)  # so that a tile has whole months
        for rows in month_slices(starts // _TILE_ROWS):
            known = np.isfinite(target[rows])
            x = scaling.centre(scaling.inputs(train.ranks[rows]), train.month[rows])[known]
            moments += x.T @ np.column_stack([x, target[rows][known]]) / len(train.rows)
            mean += x.sum(axis=0) / len(train.rows)
        if scaling.within_month:  # there is no level to fit
            mean[:] = 0
        # The target's mean is zero, so only the inputs need centring.
        covariance, right = moments[:, :-1] - np.outer(mean, mean), moments[:, -1:]
        penalised = (covariance + each.setting * np.eye(width) for each in candidates)
        slopes = [solve_gram(each, right)[0][:, 0] for each in penalised]
        weights = np.array([np.r_[-mean @ each, each] for each in slopes])
        return {"weights": weights, "epochs": np.zeros(len(candidates), np.int64)}

    def predict_copies(self, context: Context, weights: Weights, ranks: Ranks) -> Floats:
        result = np.empty((len(ranks), len(weights)))
        for start in range(0, len(ranks), _TILE_ROWS):
            tile = slice(start, start + _TILE_ROWS)
            result[tile] = weights[:, 0] + context.scaling.inputs(ranks[tile]) @ weights[:, 1:].T
        return result
