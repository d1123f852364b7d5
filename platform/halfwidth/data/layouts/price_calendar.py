"""How often prices are quoted, and which months they do not finish.

The market's calendar is learnt from the prices themselves: its weekdays, and its holidays from the
same days of earlier years.
"""

import datetime as dt
from collections import Counter
from collections.abc import Callable

import polars as pl
from dateutil.easter import easter

from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.core.months import month_end, month_index, month_label

_LONGEST_DAILY_STEP = 4
_MONTHLY_STEPS = range(25, 36)
_DAY = dt.timedelta(1)
_FROM_EASTER = (-48, -47, -3, -2, 1, 39, 50, 60)  # Carnival to Corpus Christi
_YEARS_BACK = 3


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


def partial_months(
    dates: pl.Series, daily: bool, last_month: str | None, key: str
) -> tuple[list[int], list[Finding]]:
    """The months in which the prices of all assets stop early. ``last_month`` is that key."""
    calendar = _Calendar(dates.unique().sort().to_list(), daily)
    partial, findings = [], []
    for month, last in calendar.ends.items():
        if month + 1 in calendar.ends:
            continue
        is_final = month == max(calendar.ends)
        is_whole = last_month == "complete" if last_month and is_final else calendar.finishes(month)
        if is_whole is None:
            message = (
                f"The prices stop on {last}. Many markets are closed for the rest of that month, "
                f"and the data does not show whether this one is. {month_label(month)} counts as "
                f"whole; set {key}.last_month to partial or complete."
            )
            findings.append(Finding("warning", "last month", message))
        elif not is_whole:
            partial.append(month)
            message = (
                f"The prices stop on {last}, so the unfinished {month_label(month)} is left out."
            )
            if is_final and not last_month:
                message += f" If the market was closed after that, set {key}.last_month: complete."
            findings.append(Finding("note", "returns", message))
    return partial, findings


class _Calendar:
    def __init__(self, dates: list[dt.date], daily: bool) -> None:
        self._dates, self._first, self._daily = set(dates), dates[0], daily
        self.ends = {month_index(date.year, date.month): date for date in dates}
        counts = Counter(date.weekday() for date in dates[-250:])
        usual = {day for day, count in counts.items() if count > max(counts.values()) / 3}
        self._week = usual if daily and len(dates) >= 15 else {0, 1, 2, 3, 4}

    def finishes(self, month: int) -> bool | None:
        """None if that rests on a holiday of which the data knows nothing."""
        last, today = self.ends[month], dt.date.today()
        earlier = [date for index, date in self.ends.items() if index < month]
        if not self._daily:
            if month >= month_index(today.year, today.month):
                return False
            # Yahoo dates a month's close by its first day, and others by a day in its middle.
            is_start = max((date.day for date in earlier), default=0) <= 5
            if not earlier or (last.day <= 5 if is_start else max(map(_days_left, earlier)) > 6):
                return True
        days = [last + _DAY * (count + 1) for count in range(_days_left(last))]
        closed = [self._is_holiday(day) for day in days if day.weekday() in self._week]
        return False if False in closed else None if None in closed else True

    def _is_holiday(self, day: dt.date) -> bool | None:
        verdicts = []
        for same_day in _recurrences(day):
            earlier = map(same_day, range(day.year - 1, self._first.year - 1, -1))
            known = [each for each in map(self._was_open, earlier) if each is not None]
            verdicts.append(not any(known[:_YEARS_BACK]) if known else None)
        return any(verdicts) or (None if verdicts[-1] is None and _is_often_closed(day) else False)

    def _was_open(self, day: dt.date) -> bool | None:
        last = self.ends.get(month_index(day.year, day.month))
        if last is None or day < self._first or day.weekday() not in self._week:
            return None
        # Monthly prices speak only of the month's last trading day and of those after it.
        is_known = self._daily or (day >= last and _days_left(last) <= 6)
        return day in self._dates if is_known else None


def _days_left(date: dt.date) -> int:
    return (month_end(month_index(date.year, date.month)) - date).days


def _recurrences(day: dt.date) -> list[Callable[[int], dt.date]]:
    """The ways in which a holiday on this day could fall in another year, the most special last."""

    def end(year: int) -> dt.date:
        return month_end(month_index(year, day.month))

    rules = [lambda year: end(year).replace(day=min(day.day, end(year).day))]
    if day.weekday() == 0 and _days_left(day) < 7 and day.month != 12:
        rules.append(lambda year: end(year) - _DAY * end(year).weekday())
    if (offset := day - easter(day.year)).days in _FROM_EASTER:
        rules.append(lambda year: easter(year) + offset)
    return rules


def _is_often_closed(day: dt.date) -> bool:
    """New Year's Eve, Good Friday and Easter Monday, and the last Mondays of May and August."""
    is_monday = day.weekday() == 0 and day.month in (5, 8) and _days_left(day) < 7
    return (day.month, day.day) == (12, 31) or (day - easter(day.year)).days in (-2, 1) or is_monday
