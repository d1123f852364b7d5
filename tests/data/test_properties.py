"""Seeded properties of date parsing, number parsing and the alignment of returns."""

import calendar
import datetime as dt
from decimal import Decimal

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from halfwidth.config.reading import ReadingConfig
from halfwidth.core.errors import InputError
from halfwidth.core.months import month_end, month_index
from halfwidth.data.files.table import open_table
from support import layouts

seeded = settings(max_examples=150)
DATES = st.lists(st.dates(dt.date(1900, 1, 1), dt.date(2099, 12, 31)), min_size=1, max_size=6)
PLAIN = [
    "%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%Y.%m.%d", "%d%b%Y", "%d %B %Y", "%b %d, %Y", "%d-%b-%Y",
    "%Y-%m-%d 00:00:00", "%Y-%m-%dT23:30:00-05:00", "%Y-%m-%d 00:00:00+09:00", "%Y%m%d.0",
    "%A, %B %d, %Y", "%d%b%Y:00:00:00", " %Y-%m-%d ", "%Y年%m月%d日",
]  # fmt: skip
MONTHLY = ["%Y%m", "%Y-%m", "%Ym%m", "%b %Y", "%m/%Y", "%b%Y", "%Y %B"]
AMBIGUOUS = [("%d/%m/%Y", "day_first"), ("%m/%d/%Y", "month_first"), ("%d.%m.%Y", "day_first")]


def parse(texts, kind, **reading):
    table = open_table(pl.DataFrame({"x": texts}), ReadingConfig(**reading))
    return table.read({"x": kind})["x"].to_list()


@seeded
@given(DATES, st.sampled_from(PLAIN), st.sampled_from([str.upper, str.lower, str]))
def test_a_date_that_names_its_order_comes_back_as_written(dates, form, case):
    assert parse([case(date.strftime(form)) for date in dates], "date") == dates


@seeded
@given(DATES, st.sampled_from(MONTHLY))
def test_a_month_comes_back_as_written(dates, form):
    expected = [month_index(date.year, date.month) for date in dates]
    assert parse([date.strftime(form) for date in dates], "month") == expected


@seeded
@given(DATES, st.sampled_from(AMBIGUOUS))
def test_day_and_month_are_right_or_refused_and_the_key_settles_them(dates, form):
    texts = [date.strftime(form[0]) for date in dates]
    assert parse(texts, "date", date_order=form[1]) == dates
    if any(date.day > 12 for date in dates) or all(date.day == date.month for date in dates):
        assert parse(texts, "date") == dates
    else:
        with pytest.raises(InputError, match=r"data\.reading\.date_order"):
            parse(texts, "date")


@seeded
@given(st.integers(1930, 2020), st.integers(13, 40), st.sampled_from(AMBIGUOUS), st.booleans())
def test_a_run_of_first_or_last_days_needs_no_key(year, count, form, first):
    months = [year * 12 + offset for offset in range(count)]
    dates = [month_end(month).replace(day=1) if first else month_end(month) for month in months]
    assert parse([date.strftime(form[0]) for date in dates], "month") == months


@seeded
@given(st.text(max_size=24) | st.from_regex(r"[0-9./: +tz-]{1,26}", fullmatch=True))
def test_any_text_is_read_or_refused_and_never_crashes(text):
    for kind, result in (("date", dt.date), ("number", float)):
        try:
            values = parse([text], kind, timezone="Asia/Tokyo")
        except InputError:
            continue
        assert all(value is None or isinstance(value, result) for value in values)


@seeded
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=6))
def test_every_float_comes_back_to_the_bit_under_either_mark(values):
    assert parse([repr(value) for value in values], "number") == values
    commas = [repr(value).replace(".", ",") for value in values]
    assert parse(commas, "number", decimal=",") == values


@seeded
@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=5),
    st.integers(0, 4),
    st.sampled_from([("", "."), (",", "."), (".", ","), (" ", ","), ("'", "."), ("\xa0", ",")]),
    st.sampled_from(["-{}", "−{}", "({})"]),
    st.sampled_from(["", "%", " %"]),
)
def test_grouped_signed_and_percent_numbers(digits, places, marks, negative, percent):
    numbers = [Decimal(each).scaleb(-places) for each in digits]
    swap = str.maketrans({",": marks[0], ".": marks[1]})
    texts = [f"{abs(number):,f}".translate(swap) + percent for number in numbers]
    texts = [negative.format(t) if n < 0 else t for t, n in zip(texts, numbers, strict=True)]
    expected = [float(number / (100 if percent else 1)) for number in numbers]
    assert parse(texts, "number", decimal=marks[1]) == pytest.approx(expected, rel=1e-15)


CELLS = st.sets(st.tuples(st.integers(0, 3), st.integers(0, 9)), min_size=2, max_size=30)
WRITERS = {"panel": layouts.as_panel, "jkp": layouts.as_jkp, "crsp": layouts.as_ciz}


@settings(seeded, max_examples=60)
@given(CELLS, st.sampled_from(sorted(WRITERS)), st.integers(0, 99), st.sampled_from([1, 15, 31]))
def test_a_row_gets_the_next_calendar_months_return_or_none(cells, layout, seed, day):
    """Each return spells its own asset and month, so a shifted or bridged one shows."""
    start = month_index(1999, 8)

    def date(month):
        last = month_end(start + month)
        return last.replace(day=min(day, calendar.monthrange(last.year, last.month)[1]))

    earned = {(asset, month): (1 + 10 * asset + month) / 1000 for asset, month in sorted(cells)}
    rows = [(str(asset), date(month), value) for (asset, month), value in earned.items()]
    frame = pl.DataFrame(rows, ["asset", "month", "return"], orient="row")
    frame = frame.with_columns(layouts.shifted(0).alias("month") if layout != "panel" else "month")
    frame = frame.with_columns(size=1.0, value=0.5, quality=0.5, rf=0.0)
    shuffled = WRITERS[layout](frame).sample(fraction=1, shuffle=True, seed=seed)
    panel = layouts.load("frame", shuffled, layout=layout, features=["value"]).panel
    assert layouts.targets(panel) == {
        (str(asset), int(f"{date(month + 1):%Y%m}")): earned.get((asset, month + 1))
        for asset, month in cells
    }
