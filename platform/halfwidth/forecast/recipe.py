"""Everything but the data that decides a refit's results."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Literal, Protocol

import numpy as np

from halfwidth.config.forecast import IntervalsConfig, ModelConfig
from halfwidth.forecast.schedule import Refit

# These ignore that assets share each month's shocks. Only the coverage study can ask for them.
WrongScheme = Literal["asset", "asset_month"]


class ModelSource(Protocol):
    """A user's model class or factory."""

    @property
    def version(self) -> str: ...

    def load(self) -> Any: ...


class Draw(IntEnum):
    """What a random stream is for."""

    INITIAL_WEIGHTS = 0
    FIT_ORDER = 1
    MULTIPLIERS = 2
    BOOTSTRAP_ORDER = 3
    ENSEMBLE_SPREAD = 4


@dataclass(frozen=True)
class Recipe:
    model: ModelConfig
    intervals: IntervalsConfig
    seed: int
    bootstrap: bool
    plugin: ModelSource | None = None
    wrong_scheme: WrongScheme | None = None

    @property
    def is_network(self) -> bool:
        return self.model.kind in ("mlp", "torch")

    @property
    def members(self) -> int:
        return self.model.ensemble if self.is_network else 1

    def penalties(self, refit: Refit) -> list[float]:
        """The L2 penalties to try. Without validation months nothing could choose among them."""
        return self.model.l2 if refit.validation and self.is_network else self.model.l2[:1]

    def random(self, refit: Refit, draw: Draw, index: int = 0) -> np.random.Generator:
        """A stream seeded by what the work is, never by where or when it runs."""
        entropy = np.random.SeedSequence(self.seed, spawn_key=(refit.test.start, int(draw), index))
        return np.random.default_rng(entropy)
