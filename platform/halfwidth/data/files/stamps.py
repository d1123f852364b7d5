"""Time stamps that are, or may be, in UTC: there a local day can begin on the day before."""

import polars as pl

from halfwidth.core.findings import Finding
from halfwidth.data.files.source import Cells

_FEWEST_STAMPS = 3
_MOST_TIMES_OF_DAY = 4  # summer time gives two, and a change of the law more
_EARLIEST_MIDNIGHT = 10  # o'clock in UTC, for the zones that are furthest east


def days_of_stamps(stamps: pl.Series, cells: Cells, zone: str | None) -> pl.Series:
    """The days as written; or in ``zone``, if the stamps are its midnights in UTC."""
    distinct = stamps.drop_nulls().unique().sort()
    if zone is not None:
        local = distinct.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
        if (local.dt.time().to_physical() == 0).all():
            return stamps.dt.replace_time_zone("UTC").dt.convert_time_zone(zone).dt.date()
    elif doubt := _why_another_day(distinct):
        message = (
            f"{cells.source.label}, column {cells.name!r}: stamps such as {distinct[1]} look like "
            f"{doubt}. Set {cells.reading_key}.timezone to the exchange's zone, such as "
            "Europe/Berlin, or to UTC to keep the days as written."
        )
        cells.source.remark(Finding("warning", "dates", message))
    return stamps.dt.date()


def _why_another_day(stamps: pl.Series) -> str | None:
    if len(stamps) < _FEWEST_STAMPS or stamps.dt.time().n_unique() > _MOST_TIMES_OF_DAY:
        return None
    hour, minute, weekday = stamps.dt.hour(), stamps.dt.minute(), stamps.dt.weekday()
    is_evening = (hour >= _EARLIEST_MIDNIGHT) & (minute % 15 == 0)
    if is_evening.any() and not ((hour == 12) & (minute == 0)).all():
        following = stamps.dt.offset_by("14h")
        if _nearly_all(following.dt.day() == 1):
            return (
                "the next day's midnight saved in UTC, which puts every month's row a month early"
            )
        if (weekday == 7).sum() > len(stamps) / 20 and _nearly_all(following.dt.weekday() <= 5):
            return "the next day's midnight saved in UTC, which ends every month a day late"
    is_night = (hour < 6) & (hour + minute > 0)
    has_saturdays = (weekday == 6).sum() > len(stamps) / 20
    if is_night.any() and has_saturdays and _nearly_all(weekday.is_between(2, 6)):
        return "the evening before saved in UTC, which ends every month a day early"
    if _nearly_all((stamps.dt.day() == 1) & (minute == 59) & (hour < 12)):
        return "the end of the day before saved in UTC, which puts every month's row a month late"
    return None


def _nearly_all(marks: pl.Series) -> bool:
    return marks.sum() >= 0.9 * len(marks)
