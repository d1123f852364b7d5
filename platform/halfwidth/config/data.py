"""The ``data`` section."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveFloat,
    field_validator,
    model_validator,
)

from halfwidth.config.base import ConfigPath, Section
from halfwidth.config.reading import ReadingConfig
from halfwidth.core.errors import did_you_mean
from halfwidth.core.names import normalise

Layout = Literal["panel", "jkp", "crsp", "gkx", "osap", "prices", "french"]
KeptAs = Literal["number", "text"]
FEATURE_LISTS = ("paper", "jkp", "gkx")


class ColumnsConfig(Section):
    model_config = ConfigDict(serialize_by_alias=True)

    asset: str = "asset"
    """The column that identifies each asset."""
    month: str = "month"
    """The column with each row's month or date."""
    return_: str = Field("return", alias="return")
    """The column of monthly returns."""
    size: str | None = None
    """The column of sizes, such as market values, which value weights and some universes need."""


class ReturnsFileConfig(Section):
    """A second file, whose returns join the characteristics of ``data.path``."""

    path: ConfigPath
    """The file or folder that holds the returns."""
    layout: Literal["crsp", "panel", "jkp", "prices", "french"] = "crsp"
    """The [layout](layouts.md) of that file."""
    columns: ColumnsConfig = ColumnsConfig()
    """The names of that file's columns, where they are not the layout's."""
    reading: ReadingConfig | None = None
    """How to read that file. By default it follows ``data.reading``."""


class DataConfig(Section):
    path: ConfigPath
    """The file or folder that holds the data, in any of [these formats](files.md#formats)."""
    layout: Layout = "panel"
    """Which [provider's layout](layouts.md) the file has, or ``panel`` for your own table. It says
    what the columns mean, and which month a return belongs to."""
    columns: ColumnsConfig = ColumnsConfig()
    """The names of the file's columns, where they are not the layout's."""
    reading: ReadingConfig = ReadingConfig()
    """Settles what a file leaves ambiguous, such as the order of day and month."""
    returns: Literal["raw", "excess"] = "raw"
    """Whether the returns are raw, so that the risk-free rate must be subtracted, or are already in
    excess of it."""
    return_timing: Literal["same_month", "next_month"] | None = None
    """For [``panel``](layouts.md#panel), whether a row's return is earned in the row's own month or
    the next. Without it the same month is assumed, with a warning if the file hints otherwise."""
    returns_from: ReturnsFileConfig | None = None
    """[A second file](layouts.md#gkx-and-osap-returns-from-a-second-file) that gives the returns. A
    path alone stands for a file with the layout ``crsp``."""
    screens: bool = True
    """Apply the layout's filters, such as keeping only common stocks on the main exchanges."""
    jkp_source: Literal["crsp", "all"] | None = None
    """For [``jkp``](layouts.md#jkp), ``crsp`` drops the rows that come from Compustat alone, and
    ``all`` keeps them. Without it they are kept, with a warning."""
    features: list[str] | str | None = None
    """The columns that the model learns from, or one of the ready lists ``paper``, ``jkp`` and
    ``gkx``. By default they are [the layout's](layouts.md), less those in ``keep``."""
    keep: list[str] = Field(default_factory=list)
    """[Columns to keep as they are](data.md#kept-columns), such as an industry or a price, for
    universes, costs and strategies to read."""
    keep_as: dict[str, KeptAs] = Field(default_factory=dict)
    """Whether a kept column holds [numbers or text](files.md#numbers-or-text), as in ``{sic:
    text}``. By default its values decide."""
    derive: bool = False
    """Add [features computed from past returns](data.md#derived-features), such as momentum and
    volatility."""
    lags: dict[str, Annotated[int, Field(ge=0, le=1200)]] = Field(default_factory=dict)
    """Delays a feature or kept column by so many months, as in ``{book_equity: 6}``. Use it for
    figures that are published late."""
    impute: Literal["median", "conditional_mean"] = "median"
    """How a missing rank is filled: with the median, or with [a prediction from the known
    ranks](data.md#conditional-mean-imputation)."""
    allow_leaks: list[str] = Field(default_factory=list)
    """Columns to accept although they [seem to give away next month's
    return](data.md#halfwidth-check-config), which would otherwise stop the run."""
    skip_first_months: NonNegativeInt = 0
    """How many of each asset's first months to drop."""
    max_return: PositiveFloat | None = None
    """A monthly return above this, as a decimal, is taken for a wrong price and [counts as
    missing](data.md#from-rows-to-the-panel)."""
    missing_return: float = 0.0
    """What a held asset earns in a month for which it has no return, as a decimal excess return."""
    factors: ConfigPath | list[ConfigPath] | None = None
    """The [files or folder of factor returns](files.md#the-other-tables), which give the risk-free
    rate, the market and the alphas' factors."""
    recessions: ConfigPath | None = None
    """A [table of recession months](files.md#the-other-tables), which the report shades."""

    @field_validator("returns_from", mode="before")
    @classmethod
    def _a_path_is_a_crsp_file(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str | Path) else value

    @field_validator("features", mode="before")
    @classmethod
    def _names_or_a_known_list(cls, value: Any) -> Any:
        if isinstance(value, list | tuple):
            for name in value:
                if not isinstance(name, str):
                    raise ValueError(f"{name!r} is not a column's name; put it in quotes")
        elif value is not None and value not in FEATURE_LISTS:
            raise ValueError(
                f"{value!r} is not one of the lists {', '.join(FEATURE_LISTS)}; "
                "write columns in brackets, as [a, b]"
            )
        return value

    @field_validator("keep")
    @classmethod
    def _each_column_once(cls, names: list[str]) -> list[str]:
        folded = list(map(normalise, names))
        for at, name in enumerate(folded):
            if name in folded[:at]:
                raise ValueError(f"{names[at]!r} is listed twice; letter case does not count")
        return names

    @model_validator(mode="after")
    def _kinds_are_of_kept_columns(self) -> Self:
        kept = list(map(normalise, self.keep))
        for name in self.keep_as:
            if normalise(name) not in kept:
                hint = did_you_mean(normalise(name), kept)
                raise ValueError(f"keep_as: {name!r} is not in data.keep.{hint}")
        return self

    @model_validator(mode="after")
    def _layout_has_its_files(self) -> Self:
        if self.layout == "osap" and self.returns_from is None:
            raise ValueError(
                "an osap file holds no returns; name a CRSP monthly file in data.returns_from"
            )
        if self.returns_from is not None and self.layout in ("crsp", "prices", "french"):
            raise ValueError(
                f"returns_from does not go with layout: {self.layout}; put the file of "
                "characteristics in data.path and this one in data.returns_from"
            )
        return self

    @model_validator(mode="after")
    def _keys_suit_layout(self) -> Self:
        layout = self.returns_layout
        fixed = "next_month" if layout == "jkp" else "same_month"
        if layout != "panel" and self.return_timing not in (None, fixed):
            raise ValueError(
                f"return_timing: the returns of layout {layout} are always {fixed}; remove the "
                "key, or use layout: panel"
            )
        if self.jkp_source is not None and "jkp" not in (self.layout, layout):
            raise ValueError("jkp_source goes with layout: jkp; remove the key")
        return self

    @property
    def returns_layout(self) -> Layout:
        """The layout of the file that gives the returns."""
        return self.layout if self.returns_from is None else self.returns_from.layout
