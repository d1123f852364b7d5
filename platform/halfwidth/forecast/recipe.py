"""Everything but the data that decides a refit's results."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from halfwidth.config.forecast import IntervalsConfig, ModelConfig
from halfwidth.core.arrays import Floats
from halfwidth.forecast.models.model import Context, Model
from halfwidth.forecast.sample import Scaling
from halfwidth.forecast.schedule import Refit, Window
from halfwidth.forecast.seeds import Draw, stream
from halfwidth.forecast.source import Source

# These ignore that assets share each month's shocks. Only the coverage study can ask for them.
WrongScheme = Literal["asset", "asset_month"]


@dataclass(frozen=True)
class Recipe:
    model: ModelConfig
    intervals: IntervalsConfig
    seed: int
    bootstrap: bool
    source: Source  # of the Model's class
    plugin: Source | None = None  # what ``model.use`` names
    wrong_scheme: WrongScheme | None = None

    @property
    def model_class(self) -> type[Model]:
        found: type[Model] = self.source.load()
        return found

    @property
    def ignored_keys(self) -> frozenset[str]:
        """Those of the ``model`` section that mean nothing to this model."""
        kind = self.model_class
        return kind.ignored_keys if kind.has_ensemble else kind.ignored_keys | {"ensemble"}

    def reads(self, key: str) -> bool:
        return key not in self.ignored_keys

    @property
    def is_network(self) -> bool:
        return self.reads("epochs")

    @property
    def members(self) -> int:
        return self.model.ensemble if self.reads("ensemble") else 1

    @property
    def fields(self) -> set[str]:
        """Those that its ForecastBlocks will have."""
        fields = {"month", "asset", "forecast", "se_analytic", "loadings"}
        return fields | {"se_bootstrap", "draws"} if self.bootstrap else fields

    @property
    def window(self) -> Window:
        """Least squares is as unsure of a characteristic as its training months leave it, however
        many validation months have that characteristic. ``pooled`` keeps the paper's window.
        """
        exact = self.model_class.uses_gram and self.model.target == "within_month"
        return Window(self.intervals.window_months, in_training=exact)

    def penalties(self, refit: Refit) -> list[float]:
        """The L2 penalties to try. Without validation months nothing could choose among them."""
        if not self.reads("l2"):
            return [0.0]
        return self.model.l2 if refit.validation else self.model.l2[:1]

    def random(self, refit: Refit, draw: Draw, index: int = 0) -> np.random.Generator:
        return stream(self.seed, refit.test.start, draw, index)

    def build(
        self, refit: Refit, scaling: Scaling, gram: Floats | None = None
    ) -> tuple[Model, Context]:
        random = partial(self.random, refit)
        context = Context(self.model, self.intervals, self.plugin, scaling, random, gram)
        return self.model_class.from_context(context), context
