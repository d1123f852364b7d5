"""Keys that settle what a file leaves ambiguous. A key that is set comes before any guess."""

import io
from collections.abc import Collection
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import field_validator

from halfwidth.config.base import SparseSection

DateOrder = Literal["day_first", "month_first", "year_first"]
DecimalMark = Literal[".", ","]
Unit = Literal["decimal", "percent"]


class ReadingConfig(SparseSection):
    encoding: str | None = None
    """The encoding of a text file that is not UTF-8 or UTF-16, such as ``cp1252`` or ``gbk``."""
    decimal: DecimalMark | None = None
    """The decimal mark, for a file in which ``1.234`` could be read either way."""
    date_order: DateOrder | None = None
    """The order of a date's parts, for a file in which ``01/02/2005`` could be read either way."""
    timezone: str | None = None
    """The market's time zone, such as ``Asia/Tokyo``, for time stamps in universal time that fall
    on another local day."""
    sheet: str | None = None
    """The sheet of a workbook that holds the table."""
    price_column: str | None = None
    """For [``prices``](layouts.md#prices), the column of prices. By default it is the adjusted
    close, or else the close."""
    adjusted_for: Literal["nothing", "splits", "splits_and_dividends"] | None = None
    """For ``prices``, whether they already allow for [splits and
    dividends](layouts.md#splits-and-dividends)."""
    last_month: Literal["complete", "partial"] | None = None
    """Whether the data covers the whole of its last month. A partial month's returns are left
    out."""
    weighting: Literal["value", "equal"] = "value"
    """For [``french``](layouts.md#french), whether to read the value-weighted or the equal-weighted
    table."""
    return_unit: Unit | None = None
    """The [unit](files.md#units) of the assets' returns. It says nothing about the other files."""
    factor_unit: Unit | None = None
    """The unit of the factors' returns."""
    rate_unit: Unit | None = None
    """The unit of the risk-free rate, where it is not that of the factors."""
    rate_period: Literal["month", "year"] | None = None
    """Whether the risk-free rate is monthly or an annual yield, which is divided by 12."""
    forecast_unit: Unit | None = None
    """The unit of a table of your own forecasts."""
    weight_unit: Unit | None = None
    """The unit of the weights in a file of [holdings](next-month.md)."""
    index_unit: Unit | None = None
    """The unit of the returns in the file of ``evaluation.index``."""

    def optional_keys(self) -> Collection[str]:
        return ("index_unit",)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            io.TextIOWrapper(io.BytesIO(), encoding=name or "utf-8")
        except LookupError:
            raise ValueError(f"{name!r} is not a text encoding; try cp1252 or gbk") from None
        return name

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone; write it as Asia/Tokyo") from None
        return name
