"""The built-in ReLU network."""

from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np

from halfwidth.config.forecast import ModelConfig
from halfwidth.core.arrays import Floats32
from halfwidth.data.packed_ranks import take_ranks
from halfwidth.forecast.engine.protocol import Inputs
from halfwidth.forecast.engine.select import engine_name, select_engine
from halfwidth.forecast.models.model import Context
from halfwidth.forecast.models.network import NetworkModel

_CENTRING_ROWS = 1024


class PerceptronModel(NetworkModel):
    @classmethod
    def from_context(cls, context: Context) -> Self:
        return cls(Perceptrons(context.config, len(context.scaling.columns)))

    @classmethod
    def engine_name(cls, config: ModelConfig) -> str:
        return engine_name(config.engine, config.device, config.precision)


class Perceptrons:
    def __init__(self, config: ModelConfig, features: int) -> None:
        engine = select_engine(config.engine, config.device, config.precision)
        self.widths = (features, *config.hidden, 1)
        self.predict = partial(engine.predict, self.widths)
        self.train_epoch = partial(engine.train_epoch, self.widths)

    def initial(self, random: np.random.Generator, inputs: Inputs) -> Floats32:
        """Uniform weights within ±1/√inputs, and biases that centre each unit on training rows.

        Every unit then starts active on about half of the rows. With random biases, many narrow
        networks start with a layer that is dead on all rows and never recover.
        """
        rows = random.integers(len(inputs.ranks), size=_CENTRING_ROWS)
        values = 2.0 * take_ranks(inputs.ranks, rows, inputs.columns).astype(np.float64) - 1
        parameters = []
        for fan_in, fan_out in pairwise(self.widths):
            weights = random.uniform(-1, 1, (fan_out, fan_in)) / np.sqrt(fan_in)
            values = values @ weights.T
            biases = -values.mean(axis=0)
            values = np.maximum(values + biases, 0)
            parameters += [weights.ravel(), biases]
        return np.concatenate(parameters).astype(np.float32)
