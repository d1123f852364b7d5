"""The ``schedule``, ``model`` and ``intervals`` sections."""

from collections.abc import Collection
from typing import Annotated, Any, Literal, NewType, Self, get_args

from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    Tag,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from halfwidth.config.base import Month, PluginName, Section, SparseSection, resolve_plugin
from halfwidth.core.errors import did_you_mean

FEWEST_TRAINING_MONTHS = 2

Multipliers = Literal["month", "block", "stationary"]
Device = Literal["cpu", "cuda"]
EngineChoice = Literal["auto", "native", "torch"]
Precision = Literal["auto", "int8", "float32"]
_BuiltInError = Literal["analytic", "bootstrap", "conservative"]
_OwnError = NewType("_OwnError", str)  # for a plain str, the loader would read `none` as a name


def check_error_name(name: str) -> str:
    known = get_args(_BuiltInError)
    if name not in known and ":" not in name:
        raise ValueError(
            f"should be analytic, bootstrap or conservative, or your own file.py:Name, but is "
            f"{name!r}.{did_you_mean(name, known)}"
        )
    return name


ErrorMethod = Annotated[
    _BuiltInError | _OwnError, AfterValidator(check_error_name), AfterValidator(resolve_plugin)
]


class ScheduleConfig(SparseSection):
    first_test: Month
    """The first month in which a portfolio is held, as ``2005-01``."""
    last_test: Month | None = None
    """The last month in which a portfolio is held. By default it is the last month with returns."""
    train_months: Annotated[int, Field(ge=FEWEST_TRAINING_MONTHS)] | None = None
    """Train on a rolling window of so many months. Without it, each refit trains on all the
    past."""
    validation_months: NonNegativeInt = 120
    """How many of the latest months are held back from training, to [choose the model's
    settings](method.md#walk-forward)."""
    refit_every_months: PositiveInt = 12
    """How many months pass before the model is trained again."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.last_test is not None and self.last_test < self.first_test:
            raise ValueError("last_test is before first_test")
        return self

    def optional_keys(self) -> Collection[str]:
        return ("train_months",)


ModelKind = Literal[
    "mlp", "fourier", "ridge", "boosted_trees", "average", "torch", "sklearn", "plugin"
]
TREE_KEYS = frozenset({"leaves", "rounds", "leaf_rows", "feature_share", "bins"})
_FIT_KEYS = {"kind", "target", "winsorize", "refit_with_validation"}
# All that these kinds read.
KEYS_OF_KIND = {
    "ridge": frozenset({*_FIT_KEYS, "l2"}),
    "boosted_trees": frozenset({*_FIT_KEYS, *TREE_KEYS, "learning_rate", "patience"}),
    "average": frozenset({"kind", "of"}),
}
KIND_DEFAULTS: dict[str, dict[str, Any]] = {
    "ridge": {"l2": [0.001, 0.01, 0.1, 0.3, 1.0, 3.0, 10.0]},
    "boosted_trees": {"learning_rate": 0.05, "patience": 50},
}
CLOSED_FORM_KINDS = ("ridge", "boosted_trees", "average", "sklearn")  # they have no bootstrap


def _form_of_part(part: Any) -> str:
    return "section" if isinstance(part, dict | Section) else "name"


_Part = Annotated[
    Annotated["ModelConfig", Tag("section")] | Annotated[str, Tag("name")],
    Discriminator(_form_of_part),
]


class ModelConfig(SparseSection):
    kind: ModelKind = "mlp"
    """One of [the built-in kinds](comparing-models.md#the-built-in-kinds), or ``torch``,
    ``sklearn`` or ``plugin`` for [your own](models.md). With ``use`` and no ``kind``, it is
    ``plugin``."""
    use: PluginName | None = None
    """Your own model, as ``file.py:Name`` or ``package.module:Name``."""
    parameters: dict[str, Any] = Field(default_factory=dict)
    """The arguments with which your own model is built."""
    target: Literal["within_month", "pooled"] = "within_month"
    """Whether the model learns [each return less its month's
    mean](method.md#fitting-within-the-month), or the returns as they are. The paper does the
    latter, which is ``pooled``."""
    hidden: list[Annotated[int, Field(gt=0, le=4096)]] = Field([32, 16, 8], max_length=32)
    """For ``mlp``, the width of each hidden layer."""
    epochs: PositiveInt = 100
    """For networks, the most passes over the training rows."""
    batch_size: PositiveInt = 10_000
    """For networks, the most rows in one step of training."""
    learning_rate: PositiveFloat = 1e-3
    """For networks, the size of the optimiser's steps. For trees, the weight of each new tree."""
    l2: list[NonNegativeFloat] = Field([1e-5, 1e-3], min_length=1)
    """For networks and ``ridge``, the penalties on squared weights from which the validation months
    choose. One number will do."""
    ensemble: int = Field(8, gt=0, le=1024)
    """For networks, how many are trained from different seeds and averaged. A ``Model`` of your own
    takes it too, if it sets ``has_ensemble``."""
    patience: PositiveInt | None = 5
    """How many epochs of a network, or how many trees, may pass without a better validation loss
    before training stops. ``null`` turns early stopping off."""
    drop_after_steps: PositiveInt | None = 300
    """For ``mlp``, the steps of training after which [a penalty that has clearly
    lost](performance.md#training-less) is dropped. With ``null``, none is."""
    decay: bool = False
    """For networks, lower the learning rate to zero over ``epochs``. The bootstrap always does
    so."""
    winsorize: Annotated[float, Field(gt=0, lt=0.5)] | None = 0.001
    """The share of training returns that is clipped at each end, so that a wrong price cannot
    dominate. ``null`` clips none."""
    device: Device = "cpu"
    """For networks, whether to train on the processor or a graphics card. ``cuda`` is untried."""
    engine: EngineChoice = "auto"
    """For ``mlp``, [the code that trains it](performance.md#engines). ``auto`` takes Halfwidth's
    own fast kernel, ``native``, if that was built, and otherwise torch."""
    precision: Precision = "auto"
    """For ``mlp``, the arithmetic of training. ``auto`` takes [8-bit
    integers](performance.md#training-in-8-bits) where the processor has that kernel, and naming
    ``int8`` stops the run where it has none."""
    refit_with_validation: bool = False
    """Once the settings are chosen, fit the model again with the validation months too."""
    leaves: list[Annotated[int, Field(ge=2, le=4096)]] = Field([7, 31], min_length=1)
    """For trees, the limits on a tree's leaves from which the validation months choose. One number
    will do."""
    rounds: int = Field(1000, gt=0, le=100_000)
    """For trees, the most that are grown."""
    leaf_rows: Annotated[int, Field(gt=0, le=10**9)] | None = None
    """For trees, the fewest rows in a leaf. By default it is 2% of the training rows, held between
    20 and 1,000."""
    feature_share: float = Field(0.5, gt=0, le=1)
    """For trees, the share of the characteristics that each one may use."""
    bins: int = Field(31, ge=2, le=255)
    """For trees, the most steps into which a rank is cut before it is split."""
    of: list[_Part] | None = None
    """For ``average``, which takes no other key, the two or more models to average. Each is a name
    from ``models``, or a whole section."""

    @model_validator(mode="before")
    @classmethod
    def _use_alone_is_a_plugin(cls, raw: Any) -> Any:
        return {"kind": "plugin", **raw} if isinstance(raw, dict) and raw.get("use") else raw

    @field_validator("l2", "leaves", mode="before")
    @classmethod
    def _one_candidate_is_a_list(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple) else [value]

    @model_validator(mode="after")
    def _plugin_matches_kind(self) -> Self:
        is_plugin = self.kind in ("torch", "sklearn", "plugin")
        if is_plugin and self.use is None:
            raise ValueError(f"kind: {self.kind} needs use: file.py:Name or package.module:Name")
        if not is_plugin and (self.use is not None or self.parameters):
            raise ValueError(
                f"kind: {self.kind} takes no use or parameters. For a model of your own, give use "
                "with kind: plugin, torch or sklearn"
            )
        return self

    @model_validator(mode="after")
    def _parts_match_kind(self) -> Self:
        if self.kind != "average" and self.of is not None:
            raise ValueError("`of` goes with kind: average")
        if self.kind == "average" and len(self.of or ()) < 2:
            raise ValueError("kind: average needs two models or more, as in `of: [net, trees]`")
        return self

    @model_validator(mode="after")
    def _take_the_kind_s_defaults(self) -> Self:
        """They stay unset, so that they do not pass to another kind that overrides this one."""
        for key, value in KIND_DEFAULTS.get(self.kind, {}).items():
            if key not in self.model_fields_set:
                vars(self)[key] = value
        return self

    def optional_keys(self) -> Collection[str]:
        if self.kind not in KEYS_OF_KIND:
            return {*TREE_KEYS, "of", "refit_with_validation"}
        return ModelConfig.model_fields.keys() - KEYS_OF_KIND[self.kind]


def _lags(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    try:
        return validate(value)
    except ValidationError:
        raise ValueError(f"should be auto or a whole number, 0 or more, but is {value!r}") from None


class IntervalsConfig(Section):
    method: ErrorMethod = "conservative"
    """[Which standard error](method.md#from-errors-to-intervals) the intervals use, or [your
    own](models.md#your-own-kind-of-error). A kind of model that has no bootstrap defaults to
    ``analytic``."""
    window_months: int = Field(240, ge=2)
    """How many past months [the standard errors rest on](method.md#the-window). They never use more
    months than the model trained on."""
    fourier_order: int = Field(3, ge=1, le=10)
    """How many pairs of sines and cosines stand for each characteristic in [the closed
    form](method.md#the-closed-form-error), and in the ``fourier`` model."""
    replicates: int = Field(100, ge=4, le=100_000)
    """How many perturbed histories [the bootstrap](method.md#the-k-step-bootstrap) trains on."""
    bootstrap_epochs: PositiveInt = 10
    """How many more epochs a network trains for on each perturbed history."""
    multipliers: Multipliers = "month"
    """Whether the bootstrap draws a random multiplier for each month, or [shares one across a run
    of months](method.md#other-options). Runs have a fixed length under ``block``, and a random one
    under ``stationary``."""
    block_months: PositiveInt = 12
    """The length of those runs, or its mean under ``stationary``."""
    bartlett_lags: Annotated[Literal["auto"] | NonNegativeInt, WrapValidator(_lags)] = "auto"
    """The number of months over which both errors allow for [serial
    correlation](method.md#serial-correlation). ``auto`` chooses it at each refit, and the paper has
    0."""
    ensemble_variance: bool = False
    """Add the disagreement between an ensemble's members to the bootstrap's error."""


def has_closed_form_only(section: Any) -> bool:
    """For a model's section as it was written."""
    return isinstance(section, dict) and section.get("kind") in CLOSED_FORM_KINDS


def default_error(raw: Any) -> Any:
    """For a model without a bootstrap, ``intervals.method`` defaults to analytic."""
    if not isinstance(raw, dict):
        return raw
    intervals = raw.get("intervals", {})
    if has_closed_form_only(raw.get("model")) and isinstance(intervals, dict):
        return {**raw, "intervals": {"method": "analytic", **intervals}}
    return raw


def model_label(kind: str, use: str | None) -> str:
    """What a config's only model is called: its kind, or a plugin's class."""
    return kind if use is None else use.rpartition(":")[2]
