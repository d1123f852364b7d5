"""The base of every model, built in or not."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike, NDArray

from halfwidth.config.forecast import KEYS_OF_KIND, TREE_KEYS, IntervalsConfig, ModelConfig
from halfwidth.core.arrays import Arrays, Floats, Floats32
from halfwidth.core.errors import InputError
from halfwidth.core.plugins.instances import instantiate
from halfwidth.data.packed_ranks import Ranks
from halfwidth.forecast.sample import Sample, Scaling
from halfwidth.forecast.seeds import Draw
from halfwidth.forecast.source import Source

# One row for each fitted copy of the model.
Weights = NDArray[Any]


@dataclass(frozen=True)
class Candidate:
    setting: float  # its value of the model's ``searched_key``
    member: int
    epochs: int | None = None  # where an earlier fit has chosen them


@dataclass(frozen=True)
class Context:
    """What one refit gives its model."""

    config: ModelConfig
    intervals: IntervalsConfig
    plugin: Source | None
    scaling: Scaling
    random: Callable[[Draw, int], np.random.Generator]
    gram: Floats | None  # of the rows to learn from, if the model ``uses_gram``


@dataclass(frozen=True)
class TrainingSet:
    """What a ``Model`` learns from: a row for each asset and month with a return, oldest first.

    The arrays are copies, which the model may change.
    """

    _sample: Sample
    _scaling: Scaling
    _standardised: NDArray[Any]

    @cached_property
    def x(self) -> Floats:
        """Rows × ``features``: each characteristic's rank within its month, in (−1, 1]."""
        return self._scaling.inputs(self._sample.ranks[self._sample.rows])

    @cached_property
    def y(self) -> Floats:
        """The next month's excess return, clipped and standardised as the training rows are.

        Under ``model.target: within_month``, its month's mean has been taken out.
        """
        return np.asarray(self._standardised[self._sample.rows], np.float64)

    @cached_property
    def month(self) -> NDArray[np.datetime64]:
        """The month in which each return is earned."""
        return (self._sample.month[self._sample.rows] - 1970 * 12).astype("datetime64[M]")

    @property
    def features(self) -> tuple[str, ...]:
        """The names of the columns of ``x``. A refit leaves out those that do not vary."""
        return tuple(self._sample.features[column] for column in self._scaling.columns)


def unread_keys(kind: str) -> frozenset[str]:
    return frozenset(ModelConfig.model_fields.keys() - KEYS_OF_KIND[kind])


class Model:
    """A forecast of the next month's return from an asset's characteristics.

    Subclass it, and define ``fit`` and ``predict``; ``retrain`` adds the bootstrap. It is built as
    ``Class(**model.parameters)``, keeps what it learns on ``self``, and must survive pickling.
    """

    has_ensemble: ClassVar[bool] = False
    """Whether to fit ``model.ensemble`` copies, each with its own random numbers, and average
    them."""

    def fit(self, train: TrainingSet, validation: TrainingSet, random: np.random.Generator) -> None:
        """Learn from the past, and keep the result on ``self``.

        Args:
            train: The rows to learn from.
            validation: The months after them, on which to choose settings. It may be empty.
            random: The source of any random numbers, so that a run can be repeated.
        """
        raise NotImplementedError

    def predict(self, x: Floats) -> ArrayLike:
        """One forecast for each row, in the units of ``TrainingSet.y``.

        Args:
            x: Rows × features, as in ``TrainingSet.x``.
        """
        raise NotImplementedError

    def retrain(self, window: TrainingSet, random: np.random.Generator) -> None:
        """Train a copy of the fitted model a little further, for one replicate of the bootstrap.

        Without this method, the model has only the closed-form error.

        Args:
            window: The months that the standard errors rest on, with a perturbed ``y``.
            random: The source of any random numbers.
        """
        raise NotImplementedError

    # The rest is not public, and may change. A refit calls the three methods on copies, which loop
    # over the three above. A built-in model overrides them where its copies are faster together.

    ignored_keys: ClassVar[frozenset[str]] = TREE_KEYS | {
        "hidden", "epochs", "batch_size", "learning_rate", "l2", "patience", "decay", "engine",
        "precision", "drop_after_steps",
    }  # fmt: skip
    searched_key: ClassVar[str] = "l2"  # the validation months choose among its values
    is_stored: ClassVar[bool] = False  # pickles pass between workers, but never reach a disk
    uses_gram: ClassVar[bool] = False
    has_training_window: ClassVar[bool] = False  # see ``Recipe.window``

    @classmethod
    def from_context(cls, context: Context) -> Self:
        built: Self = (
            instantiate(context.plugin, context.config.parameters) if context.plugin else cls()
        )
        return built

    @classmethod
    def engine_name(cls, config: ModelConfig) -> str:
        """What does the arithmetic on this machine. It starts with "torch" where that is torch."""
        return "plugin"

    @classmethod
    def defines(cls, method: str) -> bool:
        names = (method, f"{method}_copies")
        return any(getattr(cls, name) is not getattr(Model, name) for name in names)

    def try_out(self, context: Context, ranks: Floats32) -> None:
        """Raise, before any training, if these rows show that the model cannot work."""

    def fit_copies(
        self, context: Context, train: Sample, validation: Sample, candidates: Sequence[Candidate]
    ) -> Arrays:
        """``weights`` and ``epochs``, with a row for each candidate."""
        scaling, copies = context.scaling, []
        for candidate in candidates:
            sets = [TrainingSet(s, scaling, scaling.target(s)) for s in (train, validation)]
            copy = self.from_context(context)
            copy.fit(sets[0], sets[1], context.random(Draw.INITIAL_WEIGHTS, candidate.member))
            copies.append(cloudpickle.dumps(copy))
        return {"weights": np.array(copies), "epochs": np.zeros(len(copies), np.int64)}

    def predict_copies(self, context: Context, weights: Weights, ranks: Ranks) -> NDArray[Any]:
        """Rows × copies, in standardised units."""
        result, unpacked = np.empty((len(ranks), len(weights))), ranks[:]
        for column, copy in enumerate(weights):
            forecasts = np.asarray(pickle.loads(copy).predict(context.scaling.inputs(unpacked)))
            if forecasts.shape not in ((len(ranks),), (len(ranks), 1)):
                raise InputError(
                    f"model.use: predict must return one forecast a row, but for {len(ranks)} "
                    f"rows it returned the shape {forecasts.shape}."
                )
            result[:, column] = forecasts.ravel()
        return result

    def retrain_copies(
        self,
        context: Context,
        weights: Weights,
        candidate: Candidate,
        window: Sample,
        targets: NDArray[Any],
        replicates: range,
    ) -> Weights:
        """Carry one fitted copy on, once for each replicate's column of ``targets``."""
        copies = []
        for target, replicate in zip(targets.T, replicates, strict=True):
            copy, random = pickle.loads(weights[0]), context.random(Draw.BOOTSTRAP_ORDER, replicate)
            copy.retrain(TrainingSet(window, context.scaling, target), random)
            copies.append(cloudpickle.dumps(copy))
        return np.array(copies)
