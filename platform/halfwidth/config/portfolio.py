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
    """The lowest value that passes."""
    max: float | None = None
    """The highest value that passes."""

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
    """Keeps this many of the largest assets that meet the other conditions."""
    min_size_quantile: float | None = Field(None, ge=0, lt=1)
    """Keeps the assets whose size is above this quantile of all the month's sizes."""
    history_months: PositiveInt | None = None
    """Keeps the assets that have a return in each of this many past months."""
    where: dict[str, Condition] = Field(default_factory=dict)
    """Keeps the assets that meet every condition on [kept columns](data.md#kept-columns), as in
    ``{price: {min: 5}, industry: [Banks, Util]}``."""


class StrategyConfig(Section):
    """Keys beyond these are StrategyOptions, or fill the fields of the strategy's dataclass."""

    model_config = ConfigDict(extra="allow")

    name: str
    """The strategy's name in the results. No two may share one."""
    use: PluginName
    """Its rule: [a built-in one](strategies.md#the-rules), or [your own](plugins.md) as
    ``file.py:Name`` or ``package.module:Name``."""
    universe: str | None = None
    """Which of the ``universes`` it may hold assets from. By default it may hold any asset."""
    error: ErrorMethod | None = None
    """Which standard error it sees. By default it is its model's ``error``, or else
    ``intervals.method``."""


class StrategyOptions(Section):
    """Keys that every strategy takes. One whose class has a field of that name keeps the key."""

    rebalance_months: PositiveInt = 1
    """It [trades once in so many months](strategies.md#how-often-a-strategy-trades), and its
    weights drift in between."""
    scale: ScaleKind = "in_sample"
    """Whether a [volatility target](strategies.md#meeting-a-volatility-target) is measured on the
    months that the weights were fitted to, or on others. ``held_out`` comes closer to the
    target."""
    timeout_seconds: Annotated[float, Field(gt=0, le=1e6)] | None = 600.0
    """The longest that one month may take before [the strategy is
    stopped](plugin-files.md#a-strategy-that-hangs-or-crashes), or ``null`` for no limit."""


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
