"""``data.keep`` in each layout: a month sees what was known when the month before it ended."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

from halfwidth.core.errors import InputError
from halfwidth.core.months import date_to_index, month_index
from support import layouts
from support.layouts import FEATURES, assert_same_panel, load
from support.reading import said, saved, study_of

FRAME = layouts.stock_frame()
JANUARY = month_index(2005, 1)


def shown(panel, name):
    return panel.kept[name].take(slice(None))


def month_before(panel, column):
    """``FRAME``'s value for each of the panel's rows."""
    rows = pl.DataFrame({"asset": panel.assets[panel.asset], "month": panel.month - 1})
    known = FRAME.with_columns(month=date_to_index(pl.col("month")).cast(pl.Int32))
    return rows.join(known, ["asset", "month"], "left", maintain_order="left")[column].to_numpy()


@pytest.mark.parametrize(
    "layout", ["panel", "jkp", "crsp", "crsp ciz", "gkx", "gkx with returns", "osap"]
)
def test_a_kept_column_has_the_timing_of_a_feature_and_changes_nothing_else(layout, tmp_path):
    keys = layouts.write_layout(layout, tmp_path, FRAME) | {"features": ["value"]}
    panel = load(**keys, keep=["quality"]).panel
    np.testing.assert_array_equal(shown(panel, "quality"), month_before(panel, "quality"))
    assert_same_panel(panel, load(**keys).panel)
    with pytest.raises(InputError, match=r"data\.keep: .* 'qualty'.*mean 'quality'"):
        load(**keys, keep=["qualty"])


@pytest.mark.parametrize("layout", ["crsp", "gkx", "osap"])
def test_crsp_gives_prices_without_their_sign_and_its_size(layout, tmp_path):
    keys = layouts.write_layout(layout, tmp_path, FRAME) | {"features": FEATURES}
    names = ["prc", "value", "market_equity", "exchcd"]
    panel = load(**keys, keep=names, keep_as={"EXCHCD": "text"}).panel
    assert list(panel.kept) == names
    for name in ("prc", "market_equity"):
        np.testing.assert_array_equal(shown(panel, name), month_before(panel, "size"))
    assert set(shown(panel, "exchcd")) == {"3"}


def test_an_unknown_column_is_looked_for_in_both_files(tmp_path):
    with pytest.raises(InputError, match=r"data\.csv or .*msf\.csv\. Did you mean 'shrout'"):
        load(**layouts.write_layout("osap", tmp_path, FRAME), keep=["shrou"])


def test_crsps_codes_for_a_missing_return_are_gaps(tmp_path):
    text = "permno,date,ret\n1,20050131,0.01\n1,20050228,C\n1,20050331,-66\n1,20050429,0.02\n"
    panel = load(saved(tmp_path / "msf.csv", text), layout="crsp", derive=True, keep=["ret"]).panel
    np.testing.assert_array_equal(shown(panel, "ret"), [0.01, np.nan, np.nan, 0.02])


@pytest.mark.parametrize("lag", [0, 1])
def test_gkx_columns_of_the_returns_month_wait_until_it_ends(tmp_path, lag):
    month = date_to_index(pl.col("DATE").str.to_date("%Y%m%d"))
    table = layouts.as_gkx(FRAME, True).with_columns(prc=month, sic2=month)
    path, lags = saved(tmp_path / "gkx.csv", table), {"prc": lag, "sic2": lag}
    panel = load(path, layout="gkx", keep=["prc", "sic2"], lags=lags).panel
    assert np.nanmax(np.abs(shown(panel, "sic2") - (panel.month - lag))) == 0
    assert np.nanmax(np.abs(shown(panel, "prc") - (panel.month - 1 - lag))) == 0


def test_jkps_lead_is_a_leak(tmp_path):
    keys = layouts.write_layout("jkp", tmp_path, FRAME) | {"features": FEATURES}
    schedule = {"schedule": {"first_test": "1996-01", "validation_months": 0}}
    with pytest.raises(InputError, match=r"data\.keep: .* its target: 'ret_exc_lead1m'"):
        study_of(sections=schedule, **keys, keep=["ret_exc_lead1m"])


def test_french_keeps_only_what_it_makes(tmp_path):
    returns = "Returns\n,Lo,Hi\n200501,1.5,-2.5\n200502,-3.1,2.2\n200503,4.0,1.0\n"
    firms = "\nNumber of Firms in Portfolios\n,Lo,Hi\n200501,1,2\n200502,3,4\n200503,5,6\n"
    keys = {"layout": "french", "derive": True}
    panel = load(saved(tmp_path / "a.csv", returns + firms), keep=["firms"], **keys).panel
    assert shown(panel, "firms")[panel.month == JANUARY + 1].tolist() == [2, 1]
    with pytest.raises(InputError, match=r"data\.keep: .*'lo'.*layout french.*none to keep"):
        load(saved(tmp_path / "b.csv", returns), keep=["Lo"], **keys)


def daily_prices():
    """January to April 2005. A day's volume is its date, and its sector names the day."""
    days = pl.date_range(dt.date(2005, 1, 3), dt.date(2005, 4, 29), eager=True).alias("Date")
    rows = days.filter(days.dt.weekday() < 6).to_frame()
    rows = rows.join(pl.DataFrame({"Ticker": ["A", "NA"]}), how="cross")
    return rows.with_columns(
        Close=50 + np.random.default_rng(0).random(len(rows)).round(2),
        Volume=pl.col("Date").dt.strftime("%m%d").cast(pl.Int64),
        Sector=pl.col("Ticker") + pl.col("Date").dt.strftime("%m%d"),
    ).with_columns(pl.col("Close").cast(pl.Float64))


def write_prices(shape, folder, rows):
    if shape == "long":
        return saved(folder / "prices.csv", rows.reverse())
    if shape == "two levels":
        wide = rows.pivot("Ticker", index="Date", values=["Close", "Volume", "Sector"])
        names = {name: str(tuple(name.split("_"))) for name in wide.columns[1:]}
        return saved(folder / "prices.csv", wide.rename(names))
    for (ticker,), own in rows.group_by("Ticker"):
        saved(folder / "prices" / f"{ticker}.csv", own.drop("Ticker"))
    return folder / "prices"


@pytest.mark.parametrize("shape", ["long", "two levels", "folder"])
def test_daily_prices_keep_the_last_days_values(shape, tmp_path):
    path = write_prices(shape, tmp_path, daily_prices())
    dataset = load(path, layout="prices", keep=["volume", "sector"])
    panel = dataset.panel
    march = panel.month == JANUARY + 2
    assert shown(panel, "volume")[march].tolist() == [228, 228]
    assert shown(panel, "sector")[march].tolist() == ["A0228", "NA0228"]
    assert "volume, sector, a month's value is that of its last day" in said(dataset.findings)
    assert "not used" not in said(dataset.findings)
    assert_same_panel(panel, load(path, layout="prices").panel)
    with pytest.raises(InputError, match=r"data\.keep: .*mean 'daily_vol'"):
        load(path, layout="prices", keep=["dailyvol"])


def test_a_price_file_without_the_column_has_gaps(tmp_path):
    folder = write_prices("folder", tmp_path, daily_prices())
    saved(folder / "A.csv", daily_prices().filter(Ticker="A").select("Date", "Close"))
    saved(folder / "B.csv", "Date,Close,Sector\n")
    panel = load(folder, layout="prices", keep=["sector"]).panel
    assert shown(panel, "sector")[panel.month == JANUARY + 2].tolist() == ["", "NA0228"]


def test_a_second_file_of_prices_gives_a_column_from_its_first_month(tmp_path):
    path = saved(tmp_path / "panel.csv", "asset,month,value\nA,2005-01,1\nA,2005-02,2\n")
    second = {"path": str(saved(tmp_path / "prices.csv", daily_prices())), "layout": "prices"}
    panel = load(path, returns_from=second, keep=["sector"]).panel
    assert shown(panel, "sector").tolist() == ["A0131", "A0228"]


def test_prices_keep_what_they_make_and_then_it_is_no_default_feature(tmp_path):
    rows = daily_prices()
    dataset = load(saved(tmp_path / "p.csv", rows), layout="prices", keep=["dollar_volume"])
    february = rows.filter(pl.col("Date").dt.month() == 2, Ticker="A")
    expected = (february["Close"] * february["Volume"]).mean()
    assert shown(dataset.panel, "dollar_volume")[0] == pytest.approx(expected)
    assert "dollar_volume" not in dataset.panel.feature_names
    assert "out of the default features: dollar_volume." in said(dataset.findings)


def test_a_kept_price_is_as_written_and_may_know_later_splits(tmp_path):
    wide = daily_prices().pivot("Ticker", index="Date", values="Close")
    dataset = load(saved(tmp_path / "wide.csv", wide), layout="prices", keep=["price"])
    closes = wide.filter(Date=dt.date(2005, 2, 28)).row(0)[1:]
    assert tuple(shown(dataset.panel, "price")[:2]) == closes
    assert "price may be adjusted for later splits" in said(dataset.findings, "warning")

    split = dt.date(2005, 2, 10)
    rows = daily_prices().with_columns(
        Close=pl.col("Close") / (1 + (pl.col("Date") >= split).cast(pl.Int8)),
        Split=pl.when(pl.col("Date") == split).then(2),
    )
    keys = {"layout": "prices", "reading": {"adjusted_for": "nothing"}}
    traded = load(saved(tmp_path / "long.csv", rows), keep=["close"], **keys)
    assert tuple(2 * shown(traded.panel, "close")[:2]) == closes
    assert "later splits" not in said(traded.findings)
