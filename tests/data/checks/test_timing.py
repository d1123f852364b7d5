"""Nothing slips by a month."""

import datetime as dt
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.tseries.holiday import GoodFriday, USMemorialDay

from halfwidth import InputError, IntervalForecaster
from halfwidth.config.loading.load import load_config
from halfwidth.core.months import month_index, month_label
from halfwidth.workflows.next_month import run_next_month
from support.layouts import assert_same_panel, load
from support.reading import (
    START,
    long,
    market_and_returns,
    month_ends,
    panel_of,
    prices_of,
    quick_config,
    said,
    saved,
    study_of,
    wide,
)
from support.runs import IN_PROCESS

MARKET, RETURNS = market_and_returns()
FRAME = panel_of(RETURNS).with_columns(long(prices_of(RETURNS), "size")["size"])
NEXT = pl.col("return").shift(-1).over("asset")


@pytest.fixture
def warnings(tmp_path):
    def warnings(frame, sections=None, **data):
        study = study_of(saved(tmp_path / "data.csv", frame), sections, **data)
        return said(study.findings, "warning")

    return warnings


def factor_file(tmp_path, months=48):
    table = pl.DataFrame({"month": month_ends(48), "Mkt-RF": MARKET, "RF": 0.002})
    return str(saved(tmp_path / "factors.csv", table.head(months)))


def test_next_months_returns_give_the_panel_of_the_same_months():
    ahead = load("x", FRAME.with_columns(NEXT), return_timing="next_month").panel
    assert_same_panel(ahead, load("x", FRAME).panel)


def test_the_timing_reaches_a_second_file_and_is_refused_where_the_layout_fixes_it(tmp_path):
    path = saved(tmp_path / "returns.csv", FRAME.select("asset", "month", NEXT))
    keys = {"returns_from": {"path": str(path), "layout": "panel"}, "return_timing": "next_month"}
    assert_same_panel(load("x", FRAME.drop("return"), **keys).panel, load("x", FRAME).panel)
    with pytest.raises(InputError, match="layout crsp are always same_month"):
        load("x", FRAME, layout="crsp", return_timing="next_month")


@pytest.mark.parametrize("sign", ["feature", "size", "name", "market"])
def test_next_months_returns_are_noticed_until_the_key_is_set(sign, warnings, tmp_path):
    frame, keys = FRAME.with_columns(NEXT, last_return="return"), {}
    frame = frame.drop({"last_return", "size"} - {{"feature": "last_return"}.get(sign, sign)})
    if sign == "name":
        frame, keys = frame.rename({"return": "ret_fwd"}), {"columns": {"return": "ret_fwd"}}
    if sign == "market":
        keys = {"factors": factor_file(tmp_path)}
    assert "data.return_timing" in warnings(frame, **keys)
    assert warnings(frame, return_timing="next_month", **keys) == ""
    if sign != "market":
        assert warnings(frame, return_timing="same_month", **keys) == ""


def test_a_lagged_return_is_no_alarm_where_something_confirms_the_timing(warnings, tmp_path):
    frame = FRAME.with_columns(lagged=pl.col("return").shift().over("asset"))
    assert warnings(frame) == ""
    assert warnings(frame.drop("size"), factors=factor_file(tmp_path)) == ""
    assert warnings(frame.drop("size").with_columns(own="return")) == ""


def test_sizes_from_the_next_month_are_noticed(warnings):
    ahead = FRAME.with_columns(pl.col("size").shift(-1).over("asset"))
    assert "universes by size then know the future" in warnings(ahead)


def test_the_estimator_notices_and_takes_the_timing():
    frame = FRAME.drop("size").with_columns(NEXT, last_return="return")
    estimator = IntervalForecaster({"kind": "fourier"}, {"method": "analytic", "fourier_order": 1})
    with pytest.warns(UserWarning, match="60 months|'last_return'.*set return_timing") as caught:
        estimator.fit(frame)
    assert any("last_return" in str(each.message) for each in caught)
    with pytest.warns(UserWarning, match="60 months"):
        ahead = estimator.fit(frame, return_timing="next_month").predict()
    with pytest.warns(UserWarning, match="60 months"):
        own = estimator.fit(FRAME.drop("size").with_columns(last_return="return")).predict()
    assert ahead.equals(own)


@pytest.mark.parametrize("leak", ["formation month", "one year", "none"])
def test_given_forecasts_get_the_leak_checks_of_a_feature(leak, warnings, tmp_path):
    names = [f"S{at:02d}" for at in range(60)]
    frame = panel_of(market_and_returns(60, 60)[1], names)
    mean = pl.col("return").rolling_mean(12)
    forecast = {
        "formation month": mean.over("asset"),
        "one year": pl.when(pl.col("month").dt.year() == 2004)
        .then(pl.col("return") / 9)
        .otherwise(pl.col("value") / 99),
        "none": mean.shift().over("asset"),
    }[leak]
    given = saved(
        tmp_path / "mine.csv", frame.select("month", "asset", forecast=forecast).drop_nulls()
    )
    assert ("look-ahead" in warnings(frame, {"forecasts": str(given)})) == (leak != "none")


def test_next_month_follows_the_returns_whatever_the_factors_do(tmp_path):
    def forecast(factor_months):
        keys = {"returns": "raw", "factors": factor_file(tmp_path, factor_months)}
        config = quick_config(saved(tmp_path / "data.csv", FRAME), derive=False, **keys)
        return run_next_month(load_config(config), tmp_path / str(factor_months), IN_PROCESS)

    whole, lagging = forecast(48), forecast(46)
    assert month_label(lagging.month) == "2005-01"
    assert lagging.tables["forecasts"].equals(whole.tables["forecasts"])
    assert "Its last value, 0.20% a month, stands in" in said(lagging.findings, "warning")
    with pytest.raises(InputError, match="end in 2004-12, and the risk-free rate in 2003-12"):
        forecast(36)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "Asia/Kolkata"])
@pytest.mark.parametrize("form", ["text", "typed", "text without a zone"])
def test_local_midnights_saved_in_utc_are_noticed_and_the_key_mends_them(zone, form):
    stamps = pl.Series(month_ends(48)).dt.month_start().cast(pl.Datetime).dt.replace_time_zone(zone)
    stamps = stamps.dt.convert_time_zone("UTC")
    if form != "typed":
        stamps = stamps.dt.strftime("%Y-%m-%d %H:%M:%S" + "+00:00" * (form == "text"))
    table, keys = wide(prices_of(RETURNS), dates=stamps), {"layout": "prices", "derive": True}
    assert "data.reading.timezone" in said(load("x", table, **keys).findings, "warning")
    dataset = load("x", table, reading={"timezone": zone}, **keys)
    assert (dataset.panel.first_month, said(dataset.findings, "warning")) == (START + 1, "")
    np.testing.assert_allclose(dataset.panel.returns, RETURNS[1:], atol=1e-12)


@pytest.mark.parametrize(
    ("stamps", "is_doubtful"),
    [
        (pd.bdate_range("2001-01-01", "2001-06-29", tz="Asia/Tokyo"), True),
        (pd.date_range("2001-01-31 23:59:59", periods=9, freq="ME", tz="America/New_York"), True),
        (
            pd.bdate_range("2001-01-01", "2001-06-29", tz="America/New_York") + pd.Timedelta("16h"),
            False,
        ),
        (pd.date_range("2001-01-01", periods=9, freq="MS", tz="America/New_York"), False),
    ],
    ids=["Tokyo's days", "the end of New York's months", "New York's closes", "New York's months"],
)
def test_other_stamps_in_utc(stamps, is_doubtful):
    table = pd.DataFrame({"date": stamps.tz_convert("UTC"), "A": 10.0})
    findings = load("x", table, layout="prices", derive=True).findings
    assert ("timezone" in said(findings, "warning")) == is_doubtful


def trading_days(market, first, last):
    days = pd.date_range(first, last)
    if market == "every day":
        return days
    if market == "Tel Aviv":
        return days[~days.day_of_week.isin([4, 5])]
    closed = GoodFriday.dates(first, last) if market != "Tokyo" else pd.DatetimeIndex([])
    if market == "New York":
        closed = closed.union(USMemorialDay.dates(first, last))
    else:
        closed = closed.union(days[(days.month == 12) & (days.day == 31)])
    return days[days.day_of_week < 5].difference(closed)


def last_month(days, **reading):
    table = pd.DataFrame({"date": days, "A": 10.0})
    dataset = load("x", table, layout="prices", derive=True, reading=reading)
    return dataset.panel.last_month, said(dataset.findings, "warning")


@pytest.mark.parametrize(
    ("market", "last", "is_whole"),
    [
        ("Frankfurt", "2021-12-30", True), ("Tokyo", "2019-12-30", True),
        ("New York", "2021-12-30", False), ("New York", "2021-05-28", True),
        ("Frankfurt", "2021-05-28", False), ("Frankfurt", "2024-03-28", True),
        ("Tokyo", "2024-03-28", False), ("Tel Aviv", "2023-06-29", True),
        ("Tel Aviv", "2023-04-27", False), ("every day", "2023-04-28", False),
        ("New York", "2023-11-29", False),
    ],
)  # fmt: skip
def test_the_markets_own_calendar_says_whether_the_last_month_is_whole(market, last, is_whole):
    days, month = trading_days(market, "2010", last), month_index(int(last[:4]), int(last[5:7]))
    assert last_month(days) == (month - (not is_whole), "")
    assert last_month(days, last_month="complete") == (month, "")
    assert last_month(days, last_month="partial") == (month - 1, "")


@pytest.mark.parametrize(("market", "is_whole"), [("Frankfurt", True), ("New York", False)])
def test_month_end_prices_show_the_calendar_too(market, is_whole):
    days = trading_days(market, "2010", "2021-12-30").to_series()
    assert last_month(days.resample("ME").last().to_numpy()) == (
        month_index(2021, 11) + is_whole,
        "",
    )


def test_a_holiday_that_the_data_has_never_met_is_a_warning():
    month, warning = last_month(trading_days("Frankfurt", "2021-02", "2021-12-30"))
    assert (month, "data.reading.last_month" in warning) == (month_index(2021, 12), True)


@pytest.mark.parametrize(
    ("rows", "assets", "is_padded", "remark"),
    [
        (slice("2001-03-10", "2001-03-31"), "ABC", False, "All prices stop early.*2001-03-09"),
        (slice("2001-12-25", None), "AB", False, "Most prices stop on 2001-12-24"),
        (slice("2001-12-11", None), "ABC", True, "No price moves after 2001-12-10"),
        (lambda table: table.index.day_of_week != 4, "C", False, "a week or more apart: C"),
    ],
)
def test_prices_that_miss_their_months_end_are_named(rows, assets, is_padded, remark):
    days = pd.bdate_range("2001-01-01", "2001-12-31", name="date")
    table = pd.DataFrame(prices_of(market_and_returns(len(days), 3)[1] / 5), days, list("ABC"))
    assert said(load("x", table, layout="prices").findings, "warning") == ""
    table.loc[rows, list(assets)] = np.nan
    findings = load("x", table.ffill() if is_padded else table, layout="prices").findings
    assert re.search(remark, said(findings, "warning"))


def test_a_panels_partial_last_month_is_noticed_and_the_key_leaves_it_out():
    frame = FRAME.with_columns(
        pl.col("month").replace(dt.date(2004, 12, 31), dt.date(2004, 12, 15))
    )
    assert "2004-12, is dated 2004-12-15" in said(load("x", frame).findings, "warning")
    cut = load("x", frame, reading={"last_month": "partial"})
    assert_same_panel(cut.panel, load("x", FRAME.head(47 * 6)).panel)
    assert said(cut.findings, "warning") == ""
