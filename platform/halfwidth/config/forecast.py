"""The ``schedule``, ``model`` and ``intervals`` sections."""

from typing import Annotated, Any, Literal, NewType, Self, get_args

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    SerializerFunctionWrapHandler,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_serializer,
    model_validator,
)

from halfwidth.config.base import Month, PluginName, Section, resolve_plugin
from halfwidth.core.errors import did_you_mean

FEWEST_TRAINING_MONTHS = 2

Multipliers = Literal["month", "block", "stationary"]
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


class ScheduleConfig(Section):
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

    @model_serializer(mode="wrap")
    def _as_before_if_expanding(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """So that a study without the key keeps its manifest and its MLflow parameters."""
        keys: dict[str, Any] = dump(self)
        if self.train_months is None:
            keys.pop("train_months", None)
        return keys


class ModelConfig(Section):
    kind: Literal["mlp", "fourier", "torch", "sklearn", "plugin"] = "mlp"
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
    decay: bool = False
    winsorize: Annotated[float, Field(gt=0, lt=0.5)] | None = 0.001
    device: Literal["cpu", "cuda"] = "cpu"
    engine: Literal["auto", "native", "torch"] = "auto"

    @model_validator(mode="before")
    @classmethod
    def _use_alone_is_a_plugin(cls, raw: Any) -> Any:
        return {"kind": "plugin", **raw} if isinstance(raw, dict) and raw.get("use") else raw

    @field_validator("l2", mode="before")
    @classmethod
    def _one_penalty_is_a_list(cls, value: Any) -> Any:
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


def default_error(raw: Any) -> Any:
    """A scikit-learn model has no bootstrap, so its ``intervals.method`` defaults to analytic."""
    if not isinstance(raw, dict):
        return raw
    model, intervals = raw.get("model"), raw.get("intervals", {})
    if isinstance(model, dict) and model.get("kind") == "sklearn" and isinstance(intervals, dict):
        return {**raw, "intervals": {"method": "analytic", **intervals}}
    return raw


def model_label(kind: str, use: str | None) -> str:
    """What a config's only model is called: its kind, or a plugin's class."""
    return kind if use is None else use.rpartition(":")[2]
