"""The ``universes`` and ``strategies`` sections."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PositiveInt,
    Tag,
    model_validator,
)

from halfwidth.config.base import PluginName, Section
from halfwidth.config.forecast import ErrorMethod

ScaleKind = Literal["in_sample", "held_out"]


class Bounds(Section):
    """Both are inclusive."""

    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _admit_something(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give a value, a list of values, or min and max")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max")
        return self


def _form(condition: Any) -> str:
    if isinstance(condition, dict | Bounds):
        return "bounds"
    return "values" if isinstance(condition, list | tuple) else "value"


# Held as written, because only the column can say whether 0100 is a number or a code.
_Value = Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, int | float) else v)]
Condition = Annotated[
    Annotated[Bounds, Tag("bounds")]
    | Annotated[list[_Value], Field(min_length=1), Tag("values")]
    | Annotated[_Value, Tag("value")],
    Discriminator(_form),
]


class UniverseConfig(Section):
    largest: PositiveInt | None = None
    min_size_quantile: float | None = Field(None, ge=0, lt=1)
    history_months: PositiveInt | None = None
    where: dict[str, Condition] = Field(default_factory=dict)


class StrategyConfig(Section):
    """Keys beyond these are StrategyOptions, or fill the fields of the strategy's dataclass."""

    model_config = ConfigDict(extra="allow")

    name: str
    use: PluginName
    universe: str | None = None
    error: ErrorMethod | None = None


class StrategyOptions(Section):
    """Keys that every strategy takes. One whose class has a field of that name keeps the key."""

    rebalance_months: PositiveInt = 1
    scale: ScaleKind = "in_sample"
    timeout_seconds: Annotated[float, Field(gt=0, le=1e6)] | None = 600.0


def distinct_names(strategies: list[StrategyConfig]) -> list[str]:
    """Raises ValueError at the first name that is used twice."""
    names = [strategy.name for strategy in strategies]
    for position, name in enumerate(names):
        if names.count(name) > 1:
            raise ValueError(
                f"strategies[{position}].name: two strategies are named {name!r}; "
                "give each its own name"
            )
    return names
