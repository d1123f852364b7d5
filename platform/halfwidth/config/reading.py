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
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    timezone: str | None = None
    sheet: str | None = None
    price_column: str | None = None
    adjusted_for: Literal["nothing", "splits", "splits_and_dividends"] | None = None
    last_month: Literal["complete", "partial"] | None = None
    weighting: Literal["value", "equal"] = "value"  # which table of a French portfolio file
    # One unit for each kind of file: a panel in percent says nothing about the others.
    return_unit: Unit | None = None
    factor_unit: Unit | None = None
    rate_unit: Unit | None = None  # the risk-free rate's, where it is not factor_unit
    rate_period: Literal["month", "year"] | None = None
    forecast_unit: Unit | None = None
    weight_unit: Unit | None = None
    index_unit: Unit | None = None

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
