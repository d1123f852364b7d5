"""The ``data`` section."""

from typing import Literal

from pydantic import ConfigDict, Field, NonNegativeInt, PositiveFloat

from halfwidth.config.base import ConfigPath, Section
from halfwidth.config.reading import ReadingConfig


class ColumnsConfig(Section):
    model_config = ConfigDict(serialize_by_alias=True)

    asset: str = "asset"
    month: str = "month"
    return_: str = Field("return", alias="return")
    size: str | None = None


class DataConfig(Section):
    path: ConfigPath
    layout: Literal["panel", "jkp", "crsp", "gkx", "osap", "prices", "french"] = "panel"
    columns: ColumnsConfig = ColumnsConfig()
    reading: ReadingConfig = ReadingConfig()
    returns: Literal["raw", "excess"] = "raw"
    features: list[str] | None = None
    derive: bool = False
    skip_first_months: NonNegativeInt = 0
    max_return: PositiveFloat | None = None
    missing_return: float = 0.0
    factors: ConfigPath | list[ConfigPath] | None = None
    recessions: ConfigPath | None = None
