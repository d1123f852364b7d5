"""Dates in their many spellings. A column is read in one order of day and month, or not at all.

A panel has few distinct dates, so each is parsed once, in plain Python.
"""

import calendar
import datetime as dt
import re
import unicodedata
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import polars as pl

from halfwidth.config.reading import DateOrder, ReadingConfig
from halfwidth.core.findings import Finding
from halfwidth.data.files.source import Cells
from halfwidth.data.files.stamps import days_of_stamps

Readings = dict[DateOrder, dt.date]  # what one text means under each order that it allows

_ORDERS: tuple[DateOrder, ...] = ("day_first", "month_first", "year_first")
_NAMES = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_MONTHS = {name[:n]: at for at, name in enumerate(_NAMES, start=1) for n in (3, 4, len(name))}
_MISSING = {"", ".", "na", "n/a", "nan", "nat", "null", "none", "#n/a"}
_CLOCK = re.compile(
    r"(?:t|,? +|(?<=[a-z]{3}\d{4}):|(?<=[a-z]{3}\d\d):)(\d\d?):(\d\d)(?::\d\d(?:[.,]\d+)?)?"
    r" ?([ap]m)? ?(z|utc|gmt|[a-z]{3,4})? ?(?:([-+])(\d\d):?(\d\d)?)?(?:\[.+\])?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +")
_SERIAL_ORIGIN = dt.date(1899, 12, 30)
# Counted from 1960 or 1970, as SAS, Stata and R do, a day beyond this lies after 2040.
_ONLY_A_SPREADSHEET_SERIAL = 30_000


@dataclass(frozen=True)
class DateParser:
    zone: ZoneInfo | None = None
    serials: bool = False  # whether five digits are a spreadsheet's count of days
    padded_decimals: bool = False  # whether 2005.01 is January, and so 2005.1 October

    def readings(self, text: str) -> Readings:
        text = _WEEKDAY.sub("", _plain(text))
        clock = _CLOCK.search(text)
        found = self._calendar_readings(text[: clock.start()] if clock else text)
        if clock and self.zone and _is_zoned(clock):
            return {order: self._local(date, clock) for order, date in found.items()}
        return found

    def _local(self, date: dt.date, clock: re.Match[str]) -> dt.date:
        elapsed = _time_of_day(clock) - _offset(clock)
        return (dt.datetime.combine(date, dt.time(), dt.UTC) + elapsed).astimezone(self.zone).date()

    def _calendar_readings(self, text: str) -> Readings:
        if self.serials and re.fullmatch(r"[0-9]{4,5}(?:\.[0-9]+)?", text):
            return _always(_SERIAL_ORIGIN + dt.timedelta(int(float(text))))
        if digits := re.fullmatch(r"([0-9]{6,8})(?:[.,]0+)?", text):
            return _compact(digits[1])
        if self.padded_decimals and re.fullmatch(r"[0-9]{4}\.1", text):
            text += "0"
        text = re.sub(r"(?<=\d)(?:st|nd|rd|th|m(?=\d\d?$)|[年月日])", " ", text)
        if not re.fullmatch(r"[a-z0-9][a-z0-9 ,./'-]*", text):
            return {}
        parts = re.findall(r"[0-9]+|[a-z]+", text)
        if all(part.isdigit() for part in parts):
            return _numeric(parts)
        return _always(_named(parts))


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().lower()


def _is_zoned(clock: re.Match[str]) -> bool:
    return bool(clock[5]) or clock[4] in ("z", "utc", "gmt")


def _time_of_day(clock: re.Match[str]) -> dt.timedelta:
    hour = int(clock[1]) % 12 + 12 * (clock[3] == "pm") if clock[3] else int(clock[1])
    return dt.timedelta(hours=hour, minutes=int(clock[2]))


def _offset(clock: re.Match[str]) -> dt.timedelta:
    offset = dt.timedelta(hours=int(clock[6] or 0), minutes=int(clock[7] or 0))
    return -offset if clock[5] == "-" else offset


def _always(date: dt.date | None) -> Readings:
    return dict.fromkeys(_ORDERS, date) if date else {}


def _date(year: str, month: str | int, day: str | None = None) -> dt.date | None:
    """A month alone is its last day. Two digits are the latest such year that has begun."""
    if len(year) not in (2, 4) or len(str(month)) > 2 or len(day or "") > 2:
        return None
    this_year = dt.date.today().year
    number = int(year) if len(year) == 4 else this_year - (this_year - int(year)) % 100
    if not (1600 <= number <= 2300 and 1 <= int(month) <= 12):
        return None
    last = calendar.monthrange(number, int(month))[1]
    return dt.date(number, int(month), int(day or last)) if 1 <= int(day or last) <= last else None


def _compact(digits: str) -> Readings:
    if len(digits) == 6:
        return _always(_date(digits[:4], digits[4:]))
    digits = digits.zfill(8)
    # The two cannot be confused: the first digits of a year are no month.
    year_first = _always(_date(digits[:4], digits[4:6], digits[6:]))
    return year_first or _numeric([digits[:2], digits[2:4], digits[4:]])


def _numeric(parts: list[str]) -> Readings:
    if len(parts) == 2:
        year, month = sorted(parts, key=len, reverse=True)
        return _always(_date(year, month)) if len(year) == 4 else {}
    if len(parts) != 3:
        return {}
    first, second, third = parts
    if len(first) == 4:
        return _always(_date(first, second, third))
    dates = _date(third, second, first), _date(third, first, second), _date(first, second, third)
    return {order: date for order, date in zip(_ORDERS, dates, strict=True) if date}


def _named(parts: list[str]) -> dt.date | None:
    numbers = [part for part in parts if part.isdigit()]
    words = [part for part in parts if not part.isdigit()]
    if len(words) != 1 or words[0] not in _MONTHS:
        return None
    month = _MONTHS[words[0]]
    if len(numbers) == 1 and (len(numbers[0]) == 4 or parts[0] == words[0]):
        return _date(numbers[0], month)
    if len(numbers) != 2:
        return None
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return _date(year, month, day)


def parse_dates(cells: Cells, reading: ReadingConfig) -> pl.Series:
    """The day as written, or in the configured time zone. Null where the cell is empty."""
    values = cells.values
    if isinstance(values.dtype, pl.Datetime):
        zone = values.dtype.time_zone
        if zone and reading.timezone:
            values = values.dt.convert_time_zone(reading.timezone).dt.date()
        elif zone in (None, "UTC", "Etc/UTC", "+00:00"):
            values = days_of_stamps(values.dt.replace_time_zone(None), cells, reading.timezone)
        else:
            values = values.dt.date()
    if values.dtype == pl.Date:
        cells.refuse(~values.dt.year().is_between(1600, 2300), "is not a plausible date.")
        return values
    text = values.cast(pl.String)
    distinct = text.drop_nulls().unique(maintain_order=True)
    if distinct.str.contains(r"^(?:19|20)[0-9]{2}-[0-9]{2}-[0-9]{2}$").all():
        dates = text.str.to_date("%Y-%m-%d", strict=False)
        if dates.null_count() == text.null_count():
            return dates
    texts = [item for item in distinct if item.strip().lower() not in _MISSING]
    parser = _parser_for(texts, reading)
    found: dict[str, Readings] = {}
    for item in texts:
        found[item] = parser.readings(item)
        if not found[item]:
            cells.refuse(text == item, _not_a_date(item))
    order = _settle_order(found, cells, text, reading.date_order)
    dates = pl.Series([found[item][order] for item in texts], dtype=pl.Date)
    if (times := _times_without_a_local_zone(texts, reading)) is not None:
        dates = days_of_stamps(dates.cast(pl.Datetime("us")) + times, cells, reading.timezone)
    return text.replace_strict(pl.Series(texts, dtype=pl.String), dates, default=None).cast(pl.Date)


def _times_without_a_local_zone(texts: list[str], reading: ReadingConfig) -> pl.Series | None:
    """The times of day, if every date has one that is or may be in UTC and is not yet converted."""
    times = []
    for text in texts:
        clock = _CLOCK.search(_plain(text))
        if not clock or _offset(clock) or (_is_zoned(clock) and reading.timezone):
            return None
        times.append(_time_of_day(clock))
    is_a_time = all(time < dt.timedelta(1) for time in times)
    return pl.Series(times, dtype=pl.Duration("us")) if times and is_a_time else None


def _parser_for(texts: list[str], reading: ReadingConfig) -> DateParser:
    counts = [float(text) for text in texts if re.fullmatch(r" *[0-9]{5}(?:\.[0-9]+)? *", text)]
    return DateParser(
        zone=ZoneInfo(reading.timezone) if reading.timezone else None,
        # Ids have five digits too, but hardly stay within the years 1982 to 2064.
        serials=_ONLY_A_SPREADSHEET_SERIAL < max(counts, default=0) < 60_000,
        padded_decimals=any(re.fullmatch(r" *[0-9]{4}\.0[1-9] *", text) for text in texts),
    )


def _not_a_date(text: str) -> str:
    if re.fullmatch(r" *-?[0-9]{1,5}(?:\.0)? *", text):
        return (
            "is a year, or a count of days or months from an unknown start. "
            "Export the column as dates, such as 2005-01-31."
        )
    return "is not a date. Write it as 2005-01-31, 2005-01 or 200501, or remove the row."


def _settle_order(
    found: dict[str, Readings], cells: Cells, text: pl.Series, configured: DateOrder | None
) -> DateOrder:
    orders = list(_ORDERS)
    for item, readings in found.items():
        if not any(order in readings for order in orders):
            cells.refuse(
                text == item,
                f"cannot be {orders[0].replace('_', ' ')}, as the dates above it are. "
                "Write all the dates one way.",
            )
        orders = [order for order in orders if order in readings]
    differing = [item for item, dates in found.items() if len({dates[o] for o in orders}) > 1]
    if configured is not None and configured in orders:
        return configured
    if settled := _only_unbroken_order(found, orders) if differing else orders[0]:
        if configured is not None:
            message = (
                f"{cells.source.label}: {cells.reading_key}.date_order is {configured}, but these "
                f"dates cannot be. They are read as {settled}."
            )
            cells.source.remark(Finding("note", "files", message))
        return settled
    meanings = " or ".join(f"{found[differing[0]][order]} ({order})" for order in orders)
    cells.refuse(
        text == differing[0],
        f"may be {meanings}, and no other date shows which. "
        f"Set {cells.reading_key}.date_order to {' or '.join(orders)}.",
    )
    raise AssertionError("a differing date is in the column")


def _only_unbroken_order(found: dict[str, Readings], orders: list[DateOrder]) -> DateOrder | None:
    """01/01, 01/02 ... 01/12 over years are consecutive months, not twelve days of each January."""
    months = {
        order: {dates[order].year * 12 + dates[order].month for dates in found.values()}
        for order in orders
    }
    best, second = sorted(orders, key=lambda order: len(months[order]), reverse=True)[:2]
    count, span = len(months[best]), max(months[best]) - min(months[best]) + 1
    return best if count > 12 and count >= max(0.9 * span, 2 * len(months[second])) else None
