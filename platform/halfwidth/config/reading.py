"""Keys that settle what a file leaves ambiguous."""

from typing import Literal

from halfwidth.config.base import Section


class ReadingConfig(Section):
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["day_first", "month_first"] | None = None
    return_unit: Literal["decimal", "percent"] | None = None
