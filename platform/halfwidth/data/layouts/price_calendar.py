"""How often prices are quoted, and which months they do not finish."""

import datetime as dt

import numpy as np
import polars as pl
from dateutil.easter import easter

from halfwidth.errors import InputError
from halfwidth.months import date_to_index, month_end, month_index

_LONGEST_DAILY_STEP = 4
_MONTHLY_STEPS = range(25, 36)


def is_daily(steps: pl.Series, label: str) -> bool:
    """``steps`` are the days from each price to the asset's next."""
    step = steps.median()
    if not isinstance(step, float):
        raise InputError(f"{label}: no asset has two prices, so there is no return.")
    if step > _LONGEST_DAILY_STEP and round(step) not in _MONTHLY_STEPS:
        # A weekly bar is dated Monday and closes on Friday, which may be in the next month.
        raise InputError(
            f"{label}: the prices are typically {step:g} days apart, and such periods do not end "
            "with the months. Download daily or monthly prices."
        )
    return step <= _LONGEST_DAILY_STEP


def partial_months(dates: pl.Series, daily: bool) -> dict[int, dt.date]:
    """The months in which the prices of all assets stop early, each with its last date."""
    distinct = dates.unique().sort().to_frame("date")
    ends = distinct.group_by(month=date_to_index(pl.col("date"))).agg(pl.col("date").max())
    last_dates: dict[int, dt.date] = dict(ends.sort("month").iter_rows())
    open_every_day = daily and (distinct["date"].dt.weekday() > 5).sum() > len(distinct) / 5
    today, partial = dt.date.today(), {}
    for month, last in last_dates.items():
        if month + 1 in last_dates:
            continue
        if daily:
            is_early = last < month_end(month) if open_every_day else _trading_days_after(last) > 0
        else:
            earlier = [date for index, date in last_dates.items() if index < month]
            is_early = month >= month_index(today.year, today.month) or _is_unlike(last, earlier)
        if is_early:
            partial[month] = last
    return partial


def _is_unlike(last: dt.date, earlier: list[dt.date]) -> bool:
    """Whether a monthly series ends with the quote of the day on which it was downloaded."""
    if not earlier:
        return False
    if max(date.day for date in earlier) <= 5:  # Yahoo dates a month's close by its first day
        return last.day > 5 and _trading_days_after(last) > 0
    usual = max(map(_trading_days_after, earlier))
    return usual < 5 and _trading_days_after(last) > usual


def _trading_days_after(date: dt.date) -> int:
    """To the month's end. Of the US holidays, only these two can be a month's last weekday."""
    good_friday = easter(date.year) - dt.timedelta(2)
    last_of_may = dt.date(date.year, 5, 31)
    memorial_day = last_of_may - dt.timedelta(last_of_may.weekday())
    start, stop = date, month_end(month_index(date.year, date.month))
    day = dt.timedelta(1)
    return int(np.busday_count(start + day, stop + day, holidays=[good_friday, memorial_day]))
