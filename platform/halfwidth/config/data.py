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
    month: str = "month"
    return_: str = Field("return", alias="return")
    size: str | None = None


class ReturnsFileConfig(Section):
    """A second file, whose returns join the characteristics of ``data.path``."""

    path: ConfigPath
    layout: Literal["crsp", "panel", "jkp", "prices", "french"] = "crsp"
    columns: ColumnsConfig = ColumnsConfig()
    reading: ReadingConfig | None = None  # default: data.reading


class DataConfig(Section):
    path: ConfigPath
    layout: Layout = "panel"
    columns: ColumnsConfig = ColumnsConfig()
    reading: ReadingConfig = ReadingConfig()
    returns: Literal["raw", "excess"] = "raw"
    return_timing: Literal["same_month", "next_month"] | None = None  # default: the layout's
    returns_from: ReturnsFileConfig | None = None
    screens: bool = True
    jkp_source: Literal["crsp", "all"] | None = None  # default: all, with a warning
    features: list[str] | str | None = None
    keep: list[str] = Field(default_factory=list)  # raw columns, for universes, costs, strategies
    keep_as: dict[str, KeptAs] = Field(default_factory=dict)  # default: as the values show
    derive: bool = False
    lags: dict[str, Annotated[int, Field(ge=0, le=1200)]] = Field(default_factory=dict)
    impute: Literal["median", "conditional_mean"] = "median"
    allow_leaks: list[str] = Field(default_factory=list)
    skip_first_months: NonNegativeInt = 0
    max_return: PositiveFloat | None = None
    missing_return: float = 0.0
    factors: ConfigPath | list[ConfigPath] | None = None
    recessions: ConfigPath | None = None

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
