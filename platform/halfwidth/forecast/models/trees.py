"""Gradient-boosted regression trees, on LightGBM."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from halfwidth.config.forecast import ModelConfig
from halfwidth.core.arrays import Arrays, Floats
from halfwidth.core.errors import InputError
from halfwidth.data.packed_ranks import Ranks, take_ranks
from halfwidth.forecast.models.model import Candidate, Context, Model, Weights, unread_keys
from halfwidth.forecast.sample import Sample
from halfwidth.forecast.seeds import Draw

# Without ``leaf_rows``, a leaf has this share of the training rows, within these bounds.
_LEAF_SHARE, _LEAF_BOUNDS = 0.02, (20, 1000)
_TILE_ROWS = 65_536
# One thread and one way of building histograms, so that every worker adds in the same order.
_REPEATABLE = {"num_threads": 1, "deterministic": True, "force_col_wise": True, "verbosity": -1}


class BoostedTrees(Model):
    """Its weights are LightGBM's model text, and its epochs the number of trees."""

    ignored_keys = unread_keys("boosted_trees")
    searched_key = "leaves"
    is_stored = True
    has_training_window = True

    @classmethod
    def engine_name(cls, config: ModelConfig) -> str:
        load_lightgbm()
        return "lightgbm"

    def fit_copies(
        self, context: Context, train: Sample, validation: Sample, candidates: Sequence[Candidate]
    ) -> Arrays:
        lightgbm, config = load_lightgbm(), context.config
        leaf_rows = int(np.clip(_LEAF_SHARE * len(train.rows), *_LEAF_BOUNDS))
        settings = _REPEATABLE | {
            "objective": "regression",
            "learning_rate": config.learning_rate,
            "min_data_in_leaf": config.leaf_rows or leaf_rows,
            "feature_fraction": config.feature_share,
            "max_bin": config.bins,
            "feature_pre_filter": False,
            "seed": int(context.random(Draw.INITIAL_WEIGHTS, 0).integers(2**31)),
        }

        def dataset(sample: Sample, reference: Any = None) -> Any:
            x = take_ranks(sample.ranks, sample.rows, context.scaling.columns)
            y = context.scaling.target(sample)[sample.rows]
            return lightgbm.Dataset(x, y, reference=reference, params=settings).construct()

        learnt, texts, trees = dataset(train), [], []
        stops = config.patience is not None and len(validation.rows) > 0
        judged = [dataset(validation, learnt)] if stops else []
        for candidate in candidates:
            booster = lightgbm.train(
                settings | {"num_leaves": int(candidate.setting)},
                learnt,
                candidate.epochs or config.rounds,
                valid_sets=judged,
                callbacks=[lightgbm.early_stopping(config.patience, verbose=False)]
                if stops
                else [],
            )
            texts.append(booster.model_to_string().encode())  # up to the best round
            trees.append(booster.num_trees())
        return {"weights": np.array(texts), "epochs": np.array(trees)}

    def predict_copies(self, context: Context, weights: Weights, ranks: Ranks) -> Floats:
        result = np.empty((len(ranks), len(weights)))
        for start in range(0, len(ranks), _TILE_ROWS):
            tile = slice(start, start + _TILE_ROWS)
            x = np.take(ranks[tile], context.scaling.columns, axis=1)
            for column, text in enumerate(weights):
                result[tile, column] = _booster(bytes(text)).predict(x, num_threads=1)
        return result


@lru_cache(2)
def _booster(text: bytes) -> Any:
    return load_lightgbm().Booster(model_str=text.decode())


def load_lightgbm() -> Any:
    """Only for a run with trees: it takes a second or two, and needs the system's OpenMP."""
    try:
        import lightgbm
    except ImportError as error:
        raise InputError(
            f"model.kind: boosted_trees needs LightGBM ({error}). Run `pip install lightgbm`."
        ) from error
    except OSError as error:
        raise InputError(
            "model.kind: boosted_trees needs LightGBM, whose library did not load. The usual cause "
            "is that OpenMP is missing: run `brew install libomp` on macOS, or `apt-get install "
            f"libgomp1` on Debian or Ubuntu, on every node. The loader said: {error}"
        ) from error
    return lightgbm
