"""Prices in each shape, against pandas."""

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import GoodFriday, USMemorialDay

from halfwidth.config.data import DataConfig
from halfwidth.core.errors import InputError
from halfwidth.core.months import month_index
from halfwidth.data.layouts import prices
from halfwidth.data.layouts.dispatch import read_observations
from halfwidth.data.observations import POSITION

TICKERS = ["IBM", "LOW", "NA"]


def quotes(first="2019-01-02", last="2020-06-30"):
    """Columns of (field, ticker), as yfinance returns them."""
    dates = pd.bdate_range(first, last, name="Date")
    random, shape = np.random.default_rng(0), (len(dates), len(TICKERS))
    close = pd.DataFrame(
        50 * np.exp(0.02 * random.standard_normal(shape).cumsum(0)), dates, TICKERS
    )
    fields = {
        "Adj Close": close.mul(np.linspace(0.9, 1, len(dates)), axis=0),
        "Close": close,
        "Low": close * 0.99,
        "Volume": pd.DataFrame(random.integers(0, 9, shape) * 1000, dates, TICKERS),
    }
    return pd.concat(fields, axis=1, names=["Price", "Ticker"])


def read(source, **keys):
    is_frame = isinstance(source, pd.DataFrame)
    config = DataConfig.model_validate(
        {"path": "x" if is_frame else source, "layout": "prices", **keys}
    )
    return read_observations(config, source if is_frame else None)


def returns(observations):
    return {(asset, month): value for asset, month, value in observations.returns.rows()}


def one_file_each(table, folder):
    for ticker in TICKERS:
        table.xs(ticker, axis=1, level=1).to_csv(folder / f"{ticker}.csv")
    (folder / "README.txt").write_text("Downloaded last week.")
    return folder


def yfinance_files(table, folder):
    for number, ticker in enumerate(TICKERS):
        table.loc[:, (slice(None), [ticker])].to_csv(folder / f"download{number}.csv")
    return folder


def saved(table, folder):
    table.to_csv(folder / "prices.csv")
    return folder / "prices.csv"


def partitioned(table, folder):
    table.stack().reset_index().to_parquet(folder, partition_cols=["Ticker"])
    return folder


SHAPES = {
    "long": lambda table, folder: saved(table.stack().iloc[::-1], folder),
    "a file for each": one_file_each,
    "yfinance, a file for each": yfinance_files,
    "yfinance, one file": saved,
    "yfinance, by ticker": lambda table, folder: saved(table.swaplevel(axis=1), folder),
    "yfinance, a frame": lambda table, folder: table,
    "quantmod": lambda table, folder: saved(
        table.set_axis([f"{t}.{f.replace('Adj Close', 'Adjusted')}" for f, t in table], axis=1),
        folder,
    ),
    "partitioned": partitioned,
}


@pytest.mark.parametrize("shape", SHAPES)
def test_daily_prices_give_the_returns_and_characteristics_that_pandas_does(shape, tmp_path):
    table = quotes()
    price, dollars = table["Adj Close"], table["Close"] * table["Volume"]
    move, last = price.pct_change(), price.resample("ME").last()
    expected = {
        "return": last.pct_change(),
        "daily_vol": move.resample("ME").std(),
        "max_daily_ret": move.resample("ME").max(),
        "min_daily_ret": move.resample("ME").min(),
        "close_to_high": last / price.resample("ME").max().rolling(12, 1).max(),
        "dollar_volume": dollars.resample("ME").mean(),
        "size": dollars.resample("ME").mean(),
        "amihud": (move.abs() / dollars.where(dollars > 0)).resample("ME").mean(),
    }
    observations = read(SHAPES[shape](table, tmp_path))
    ours = observations.characteristics.sort("month", "asset")
    assert ours["asset"].to_list() == TICKERS * 17
    for name, values in expected.items():
        np.testing.assert_allclose(ours[name], values.iloc[1:].to_numpy().ravel(), rtol=1e-10)
    assert set(observations.features) == set(expected) - {"return", "size"}
    assert not [finding for finding in observations.findings if finding.level == "warning"]


def test_a_wide_table_may_hold_tickers_named_like_fields(tmp_path):
    price = quotes()["Adj Close"].set_axis(["OPEN", "LOW", "DAY"], axis=1)
    found = returns(read(saved(price.assign(Remark="checked", GONE=np.nan), tmp_path)))
    expected = price.loc["2019-02-28", "DAY"] / price.loc["2019-01-31", "DAY"] - 1
    assert found["DAY", month_index(2019, 2)] == pytest.approx(expected)
    assert {asset for asset, _ in found} == {"OPEN", "LOW", "DAY"}


def test_stooq_files_are_named_by_their_ticker(tmp_path):
    (tmp_path / "ibm_us_m.csv").write_text("Date,Close\n2005-01-31,10\n2005-02-28,11\n")
    header = "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>\n"
    rows = "GE.US,M,20050131,000000,1,1,1,20,5,0\nGE.US,M,20050228,000000,1,1,1,15,5,0\n"
    (tmp_path / "ge.us.txt").write_text(header + rows)
    observations, february = read(tmp_path), month_index(2005, 2)
    assert returns(observations) == pytest.approx(
        {("IBM", february): 0.1, ("GE.US", february): -0.25}
    )
    assert [f.topic for f in observations.findings if f.level == "warning"] == ["leak"]


@pytest.mark.parametrize(
    ("last_day", "is_whole"),
    [
        ("2020-06-29", False), ("2020-06-30", True), ("2020-05-29", True), ("2020-05-28", False),
        ("2024-03-28", True), ("2021-05-28", True), ("2022-03-28", False),
    ],
)  # fmt: skip
def test_a_partial_last_month_is_not_a_month(last_day, is_whole):
    price = quotes("2020-01-02", last_day)["Close"]
    closed = [rule.dates("2020", "2025") for rule in (GoodFriday, USMemorialDay)]
    price = price.drop(closed[0].union(closed[1]), errors="ignore")
    last = max(month for _, month in returns(read(price)))
    assert last == month_index(int(last_day[:4]), int(last_day[5:7])) - (not is_whole)


@pytest.mark.parametrize("frequency", ["MS", "BME"])
def test_the_live_quote_below_monthly_prices_is_not_a_month(frequency):
    dates = pd.date_range("2005-01-01", periods=4, freq=frequency).append(
        pd.Index([pd.Timestamp("2005-05-17")])
    )
    found = returns(read(pd.DataFrame({"A": [10.0, 11, 12, 13, 14]}, dates.rename("Date"))))
    assert [month % 12 + 1 for _, month in found] == [2, 3, 4]


def test_a_gap_is_not_bridged_and_a_stock_that_stops_earns_its_last_return():
    price = quotes()["Close"].copy()
    price.loc["2019-04", "IBM"] = np.nan
    price.loc["2019-09-11":, "LOW"] = np.nan
    price.loc["2020-06-11":, "NA"] = np.nan
    observations = read(price)
    found, september = returns(observations), month_index(2019, 9)
    assert [("IBM", month_index(2019, m)) in found for m in (3, 4, 5, 6)] == [1, 0, 0, 1]
    expected = price.loc["2019-09-10", "LOW"] / price.loc["2019-08-30", "LOW"] - 1
    assert found["LOW", september] == pytest.approx(expected)
    assert observations.characteristics.filter(eligible=False)["asset", "month"].rows() == [
        ("LOW", september)
    ]
    assert ("NA", month_index(2020, 6)) not in found


def test_later_prices_do_not_move_earlier_months():
    table = quotes()
    changed = table.astype(float)
    changed.loc["2020-01":] *= 3
    before = [
        read(each).characteristics.sort("month", "asset").head(33) for each in (table, changed)
    ]
    assert before[0]["month"][-1] == month_index(2019, 12)
    assert before[0].equals(before[1])


def test_a_price_of_zero_is_missing_and_reported():
    price = quotes()["Close"].copy()
    price.loc["2019-03-29", "IBM"] = 0
    observations = read(price)
    assert observations.returns["return"].min() > -0.5
    [warning] = [each for each in observations.findings if each.level == "warning"]
    assert "IBM on 2019-03-29" in warning.message


@pytest.mark.parametrize(
    ("table", "keys", "cause"),
    [
        (quotes()["Close"].iloc[::5], {}, "daily or monthly"),
        (quotes()["Close"].pct_change(), {}, "If these are returns"),
        (quotes()["Close"].iloc[:1], {}, "no asset has two prices"),
        (quotes().stack().iloc[:0], {}, "no asset has two prices"),
        (quotes()["Close"].iloc[:15], {}, "two month ends"),
        (quotes().stack()[["Low", "Volume"]], {}, "price_column"),
        (quotes().stack(), {"reading": {"price_column": "Clsoe"}}, "Did you mean 'close'"),
        (quotes()["Close"], {"features": ["amihud"]}, "and not 'amihud'"),
        (pd.concat([quotes()["Close"], 2 * quotes()["Close"]]), {}, "conflicting duplicates"),
    ],
)
def test_what_cannot_be_read_as_prices_is_refused(table, keys, cause):
    with pytest.raises(InputError, match=cause):
        read(table, **keys)


def test_reducing_assets_in_batches_changes_nothing(monkeypatch):
    whole = read(quotes()).characteristics.sort("asset", "month")
    monkeypatch.setattr(prices, "_BATCH_ROWS", 700)
    batched = read(quotes()).characteristics.sort("asset", "month")
    assert batched.drop(POSITION).equals(whole.drop(POSITION))
