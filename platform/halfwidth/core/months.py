"""Months as integers, year * 12 + (month - 1), so that a gap in the data stays a gap."""

import calendar
import datetime as dt

import polars as pl


def month_index(year: int, month: int) -> int:
    return year * 12 + month - 1


def month_label(index: int) -> str:
    """For example ``2005-01``."""
    return f"{index // 12:04d}-{index % 12 + 1:02d}"


def month_end(index: int) -> dt.date:
    year, month = int(index) // 12, int(index) % 12 + 1
    return dt.date(year, month, calendar.monthrange(year, month)[1])


def index_to_date(index: pl.Expr) -> pl.Expr:
    """The month's last calendar day, as in every output."""
    return pl.date(index // 12, index % 12 + 1, 1).dt.month_end()


def date_to_index(date: pl.Expr) -> pl.Expr:
    return date.dt.year().cast(pl.Int32) * 12 + date.dt.month().cast(pl.Int32) - 1
