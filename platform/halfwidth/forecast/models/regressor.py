"""A user's scikit-learn regressor."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from halfwidth.config.forecast import ModelConfig
from halfwidth.core.arrays import Floats
from halfwidth.core.errors import InputError
from halfwidth.core.plugins.instances import instantiate
from halfwidth.forecast.models.model import Context, Model, TrainingSet


@dataclass(frozen=True)
class Regressor(Model):
    regressor: Any

    @classmethod
    def from_context(cls, context: Context) -> Self:
        assert context.plugin is not None
        regressor = instantiate(context.plugin, context.config.parameters)
        if not (hasattr(regressor, "fit") and hasattr(regressor, "predict")):
            raise InputError(f"model.use: {type(regressor).__name__} lacks fit or predict.")
        return cls(regressor)

    @classmethod
    def engine_name(cls, config: ModelConfig) -> str:
        return "scikit-learn"

    def fit(self, train: TrainingSet, validation: TrainingSet, random: np.random.Generator) -> None:
        settings = self.regressor.get_params() if hasattr(self.regressor, "get_params") else {}
        for key in sorted(settings):
            if key.endswith("random_state") and settings[key] is None:
                self.regressor.set_params(**{key: int(random.integers(2**31))})
        self.regressor.fit(train.x, train.y)

    def predict(self, x: Floats) -> ArrayLike:
        return np.asarray(self.regressor.predict(x))
