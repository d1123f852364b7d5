"""Everything but the data that decides a refit's results."""

from dataclasses import dataclass, replace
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
    parts: tuple["Recipe", ...] = ()  # of an average
    label: str = ""  # its name under ``models``, which its units take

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
    def is_tuned(self) -> bool:
        """Whether the validation months choose a setting, or when to stop."""
        return self.reads(self.model_class.searched_key) or any(x.is_tuned for x in self.parts)

    @property
    def fits(self) -> list["Recipe"]:
        """The models that are trained for it."""
        return [fit for part in self.parts for fit in part.fits] or [self]

    @property
    def on_gpu(self) -> bool:
        return any(each.reads("device") and each.model.device == "cuda" for each in self.fits)

    @property
    def window(self) -> Window:
        """A model that fits each characteristic closely is as unsure of it as its training months
        leave it, however many validation months have it. A user's model may be one, or may overfit
        its training months, so it keeps to them only if it must. ``pooled`` has the paper's window.
        """
        is_within = self.model.target == "within_month"
        return Window(
            self.intervals.window_months,
            in_training=is_within and all(x.model_class.has_training_window for x in self.fits),
            trains_on_validation=self.model.refit_with_validation,
            in_training_if_late=is_within and not all(each.is_network for each in self.fits),
        )

    def learnt(self, refit: Refit) -> Refit:
        """The refit as the model's last fit sees it."""
        if not self.model.refit_with_validation:
            return refit
        stop = refit.test.start
        return replace(refit, train=range(refit.train.start, stop), validation=range(stop, stop))

    def settings(self, refit: Refit) -> list[float]:
        """The values to try of the model's ``searched_key``: one, where nothing could choose."""
        if not self.reads(key := self.model_class.searched_key):
            return [0.0]
        values: list[float] = getattr(self.model, key)
        return values if refit.validation else values[:1]

    def random(self, refit: Refit, draw: Draw, index: int = 0) -> np.random.Generator:
        return stream(self.seed, refit.test.start, draw, index)

    def build(
        self, refit: Refit, scaling: Scaling, gram: Floats | None = None
    ) -> tuple[Model, Context]:
        random = partial(self.random, refit)
        context = Context(self.model, self.intervals, self.plugin, scaling, random, gram)
        return self.model_class.from_context(context), context
