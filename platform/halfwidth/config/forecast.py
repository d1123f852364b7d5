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
    last_test: Month | None = None
    train_months: Annotated[int, Field(ge=FEWEST_TRAINING_MONTHS)] | None = None
    validation_months: NonNegativeInt = 120
    refit_every_months: PositiveInt = 12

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
    use: PluginName | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)
    target: Literal["within_month", "pooled"] = "within_month"
    hidden: list[Annotated[int, Field(gt=0, le=4096)]] = Field([32, 16, 8], max_length=32)
    epochs: PositiveInt = 100
    batch_size: PositiveInt = 10_000
    learning_rate: PositiveFloat = 1e-3
    l2: list[NonNegativeFloat] = Field([1e-5, 1e-3], min_length=1)
    ensemble: int = Field(8, gt=0, le=1024)
    patience: PositiveInt | None = 5
    drop_after_steps: PositiveInt | None = 300
    decay: bool = False
    winsorize: Annotated[float, Field(gt=0, lt=0.5)] | None = 0.001
    device: Device = "cpu"
    engine: EngineChoice = "auto"
    precision: Precision = "auto"
    refit_with_validation: bool = False
    leaves: list[Annotated[int, Field(ge=2, le=4096)]] = Field([7, 31], min_length=1)
    rounds: int = Field(1000, gt=0, le=100_000)
    leaf_rows: Annotated[int, Field(gt=0, le=10**9)] | None = None
    feature_share: float = Field(0.5, gt=0, le=1)
    bins: int = Field(31, ge=2, le=255)
    of: list[_Part] | None = None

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
    window_months: int = Field(240, ge=2)
    fourier_order: int = Field(3, ge=1, le=10)
    replicates: int = Field(100, ge=4, le=100_000)
    bootstrap_epochs: PositiveInt = 10
    multipliers: Multipliers = "month"
    block_months: PositiveInt = 12
    bartlett_lags: Annotated[Literal["auto"] | NonNegativeInt, WrapValidator(_lags)] = "auto"
    ensemble_variance: bool = False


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
