"""Every row, asset, column and file that is left out is counted, with its reason."""

import re
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from halfwidth.config.reading import ReadingConfig
from halfwidth.core.errors import InputError
from halfwidth.data.factors import read_factors
from halfwidth.data.forecast_table import read_forecast_table
from halfwidth.data.holdings import read_holdings, without_cash
from support import layouts
from support.layouts import load
from support.reading import (
    TICKERS,
    long,
    market_and_returns,
    month_ends,
    panel_of,
    prices_of,
    said,
    saved,
    study_of,
    wide,
)

MARKET, RETURNS = market_and_returns()
PRICES = prices_of(RETURNS)
STOCKS = layouts.stock_frame(5, 60).filter(pl.col("month").rank("dense") <= 14)
TABLES = {
    "panel": layouts.as_panel,
    "jkp": layouts.as_jkp,
    "jkp by permno": lambda rows: layouts.as_jkp(rows).rename({"id": "permno"}),
    "crsp": layouts.as_crsp,
    "crsp ciz": lambda rows: layouts.as_ciz(rows).with_columns(MthDelFlg=pl.lit("N")),
    "gkx": layouts.as_gkx,
    "gkx with returns": lambda rows: layouts.as_gkx(rows, True),
    "osap": layouts.as_osap,
    "prices": layouts.as_prices,
    "prices daily": lambda rows: pl.concat(
        layouts.as_prices(rows).with_columns(pl.col("Date") - pl.duration(days=days))
        for days in range(3)
    ),
    "prices folder": layouts.as_prices,
    "prices wide": lambda rows: layouts.as_prices(rows).pivot("Ticker", index="Date"),
    "french": lambda rows: rows.pivot("asset", index="month", values="return").with_columns(
        RF=0.001
    ),
}
# What can be wrong with a row, by column: each value must cost the row or leave it in.
FAULTS = {
    "return": [None], "ret_exc_lead1m": [None], "common": [0], "obs_main": [0], "RET": [None],
    "SHRCD": [73], "EXCHCD": [-2, 4], "PRC": [None], "DLSTCD": [574], "MthDelFlg": ["M", "A"],
    "SecurityType": ["FUND"], "Adj Close": [None, 0.0], "10001": [None], "10002": [None],
}  # fmt: skip
ROW_NUMBERS = st.lists(st.integers(0, 999), max_size=6)


def spoil(table, faults, gone, layout):
    table = table.unique(maintain_order=True).with_row_index("at")
    table = table.filter(~pl.col("at").is_in([at % len(table) for at in gone]))
    choices = [(name, value) for name in FAULTS if name in table for value in FAULTS[name]]
    choices += [("permno", None)] * (layout == "jkp by permno")
    for at in faults if choices else ():
        name, value = choices[at % len(choices)]
        changed = pl.when(pl.col("at") == at % len(table)).then(pl.lit(value)).otherwise(name)
        table = table.with_columns(changed.alias(name))
    return table.drop("at")


def write(path, table, repeats, blanks, headers):
    """Returns how many rows are under the header, and how many of them hold data."""
    header, *lines = table.write_csv().splitlines()
    lines += [lines[at % len(lines)] for at in repeats]
    data = len(lines)
    for at, line in [
        *((at, "," * (table.width - 1)) for at in blanks),
        *((at, header) for at in headers),
    ]:
        lines.insert(1 + at % data, line)
    saved(path, "\n".join([header, *lines, ""]))
    return len(lines), data


@pytest.mark.parametrize("layout", TABLES)
@settings(max_examples=12)
@given(
    ROW_NUMBERS,
    ROW_NUMBERS,
    ROW_NUMBERS,
    ROW_NUMBERS,
    ROW_NUMBERS,
    st.integers(0, 2),
    st.booleans(),
)
def test_rows_read_are_rows_used_plus_rows_reported(
    layout, faults, gone, repeats, blanks, headers, skipped, is_partial
):
    is_wide = layout in ("french", "prices wide")
    table = spoil(TABLES[layout](STOCKS), faults, gone[: 2 if is_wide else 6], layout)
    keys = {"layout": layout.split()[0], "derive": True, "skip_first_months": skipped}
    keys["reading"] = {"last_month": "partial" if is_partial else "complete"}
    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "data.csv"
        if layout in ("gkx", "osap"):
            market = spoil(layouts.as_crsp(STOCKS), faults, gone, "crsp")
            keys["returns_from"] = str(saved(Path(name) / "msf.csv", market))
        if layout == "french":  # a file of stacked tables has its own rules for these
            blanks = headers = []
        if layout == "prices folder":
            path = Path(name) / "prices"
            written = sum(
                write(path / f"{ticker}.csv", rows.drop("Ticker"), repeats, blanks, headers)[0]
                for (ticker,), rows in table.group_by("Ticker")
            )
        else:
            written, data = write(path, table, repeats, blanks, headers)
            written += data * (table.width - 2) * is_wide  # a cell of a wide table is a row
        dataset = load(path, **keys)
    own = [
        each.message for each in dataset.findings if not each.message.startswith("data.returns_f")
    ]
    reported = [re.search(r": ([\d,]+) rows dropped\.$", message) for message in own]
    used = len(dataset.panel.month)
    assert written == used + sum(int(each[1].replace(",", "")) for each in reported if each)
    assert f"data.path: of {written:,} rows read, {used:,} are used." in own


def prices(source, **keys):
    return load("frame", source, layout="prices", derive=True, **keys)


def test_assets_without_an_adjusted_close_use_their_close_and_are_named():
    table = long(PRICES, "Close", "Ticker", "Date")
    has_one = pl.col("Ticker") < "EEE"
    dataset = prices(
        table.with_columns(pl.when(has_one).then(pl.col("Close") / 2).alias("Adj Close"))
    )
    np.testing.assert_allclose(dataset.panel.returns, RETURNS[1:], atol=1e-12)
    assert "used there: EEE, FFF" in said(dataset.findings, "warning")


def test_old_and_new_downloads_of_one_asset_join_without_a_false_return(tmp_path):
    table = long(PRICES, "Close", "Ticker", "Date")
    saved(tmp_path / "old.csv", table.head(150))
    saved(
        tmp_path / "new.csv",
        table.slice(120).with_columns((pl.col("Close") / 2).alias("Adj Close")),
    )
    panel = load(tmp_path, layout="prices", derive=True).panel
    np.testing.assert_allclose(panel.returns, RETURNS[1:], atol=1e-12)


def test_a_chosen_price_column_is_not_filled_from_another():
    table = long(PRICES, "Close", "Ticker", "Date")
    table = table.with_columns(mine=pl.when(pl.col("Ticker") != "AAA").then("Close"))
    dataset = prices(table, reading={"price_column": "mine"})
    assert dataset.panel.assets.tolist() == TICKERS[1:]
    assert "no price at all, and are left out: AAA" in said(dataset.findings, "warning")


@pytest.mark.parametrize(
    "names",
    [
        ("4. close", "5. adjusted close"),
        ("Close (EUR)", "Adj Close (EUR)"),
        (
            "Close Close price adjusted for splits.",
            "Adj Close Adjusted close price adjusted for splits",
        ),
        ("PX_LAST", "TOT_RETURN_INDEX_GROSS_DVDS"),
        ("Open", "Last"),
        ("开盘", "收盘"),
    ],
)
def test_the_usual_spellings_of_a_price_are_read(names, tmp_path):
    for ticker, values in zip(TICKERS, PRICES.T, strict=True):
        columns = {"date": month_ends(48), names[0]: 1.0, names[1]: values, "6. volume": 100}
        saved(tmp_path / f"{ticker}.csv", pl.DataFrame(columns))
    panel = load(tmp_path, layout="prices").panel
    assert panel.assets.tolist() == TICKERS
    np.testing.assert_allclose(panel.returns, RETURNS[1:], atol=1e-12)


def test_a_ticker_named_like_a_price_stays_a_ticker():
    names = ["NAV", "LAST", "PRC", *TICKERS[3:]]
    assert prices(wide(PRICES, names)).panel.assets.tolist() == sorted(names)


def test_a_column_that_looks_adjusted_and_is_not_used_is_named():
    table = long(PRICES, "close", "ticker", "date").with_columns(px_adj_gross=1.0, low=1.0)
    findings = prices(table).findings
    assert "px_adj_gross. Set data.reading.price_column" in said(findings, "warning")
    assert "not used: low." in said(findings, "note")


@pytest.mark.parametrize(
    ("name", "warns"),
    [("split_to", True), ("trfd", True), ("closeunadj", False), ("adjustflag", False)],
)
def test_only_columns_that_could_adjust_the_prices_draw_a_warning(name, warns):
    table = long(PRICES, "close", "ticker", "date").with_columns(pl.lit(1.0).alias(name))
    assert (name in said(prices(table).findings, "warning")) == warns


def test_codes_in_percent_returns_and_in_forecasts_are_named(read):
    frame = panel_of(100 * RETURNS)
    frame[7, "return"] = -99.99
    dataset = load("x", frame, reading={"return_unit": "percent"})
    assert np.isnan(dataset.panel.returns[1, 1])
    assert "'-99.99' is a code" in said(dataset.findings, "warning")
    given = long(RETURNS / 9, "forecast")
    given[7, "forecast"] = -999.0
    assert "line 9, column 'forecast'" in said(read(read_forecast_table, given)[1], "warning")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset,side,weight\nA,Long,0.6\nB,Short,0.4\n", "line 3.*marks a short position"),
        ("asset,quantity,weight\nA,10,0.6\nB,-5,0.4\n", "line 3.*marks a short position"),
        ("account,asset,weight\nX,A,60%\nX,B,40%\nY,A,100%\n", "each account add up to about 100%"),
        ("asset,weight\nA,0.6\nB,0.4\nAccount Total,1\n", "sum of the other rows"),
    ],
)
def test_holdings_that_are_not_one_list_of_signed_weights_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(read_holdings, text)


def test_snapshots_and_cash_among_the_holdings_are_named(read):
    held, findings = read(read_holdings, "date,asset,weight\n2004-11,A,0.5\n2004-12,CASH,0.5\n")
    assert "2 dates" in said(findings, "warning")
    assert without_cash(held, np.array(["A", "CASH"]), findings).equals(held)
    assert without_cash(held, np.array(["A"]), findings).rows() == [("A", 0.5)]
    assert "cash is no asset: 1 rows" in said(findings)


def test_assets_that_never_get_a_return_are_named(tmp_path):
    saved(tmp_path / "all.csv", long(PRICES, "Close", "Ticker", "Date"))
    saved(tmp_path / "EMPTY.csv", "Date,Close\n")
    saved(tmp_path / "ONCE.csv", "Date,Close\n2002-01-31,5\n")
    saved(tmp_path / "_PRN.csv", "Date,Close\n2002-01-31,5\n")
    saved(tmp_path / "chart.png", "")
    findings = load(tmp_path, layout="prices", derive=True).findings
    assert all(name in said(findings, "warning") for name in ("EMPTY", "ONCE", "_PRN.csv"))
    assert "chart.png" in said(findings, "note")


def test_a_stock_named_rf_is_an_asset_and_a_rate_is_not():
    stock = load("x", wide(RETURNS, [*TICKERS[:5], "RF"]), layout="french", derive=True)
    np.testing.assert_array_equal(stock.panel.returns, RETURNS)
    table = wide(RETURNS).with_columns(RF=np.linspace(0.001, 0.004, 48))
    rate = load("x", table, layout="french", derive=True)
    assert rate.panel.assets.tolist() == TICKERS
    assert "'RF' is the risk-free rate, and no asset: 48 rows" in said(rate.findings)


def test_values_under_no_name_are_named(tmp_path):
    text = wide(PRICES).write_csv().replace("CCC", "")
    findings = load(saved(tmp_path / "x.csv", text), layout="prices", derive=True).findings
    assert "the unnamed column 4" in said(findings)


@pytest.mark.parametrize(
    ("column", "value", "remark"),
    [
        ("value", -999.0, "-999 in 'value' (1 rows)"),
        ("size", -5.0, "row 8, column 'size': '-5.0' is one of 1 negative sizes"),
        ("return", -1.5, "lose more than everything, as only a long-short portfolio can: BBB"),
    ],
)
def test_an_impossible_value_is_named(column, value, remark):
    frame = panel_of(RETURNS).with_columns(size=1.0)
    assert said(load("x", frame).findings, "warning") == ""
    frame[7, column] = value
    assert remark in said(load("x", frame).findings, "warning")


def test_a_crsp_return_that_is_no_code_and_below_a_total_loss_is_named():
    frame = long(RETURNS, "ret", "permno", "date").with_columns(dlret=None)
    frame[7, "ret"], frame[8, "ret"] = -1.5, -66.0
    warning = said(load("x", frame, layout="crsp", derive=True).findings, "warning")
    assert "'-1.5' loses more than everything. 1 such" in warning


@pytest.fixture
def read(tmp_path):
    def read(reader, content):
        findings = []
        return reader(saved(tmp_path / "file.csv", content), ReadingConfig(), findings), findings

    return read


def test_lots_are_added_and_other_repeats_are_refused(read):
    held, findings = read(read_holdings, "account,asset,weight\nIRA,A,0.1\nTax,A,0.1\nIRA,B,0.3\n")
    assert (held.rows(), "added up for A" in said(findings)) == ([("A", 0.2), ("B", 0.3)], True)
    for text in ("asset,weight\nA,0.1\nA,0.1\n", "date,asset,weight\n2004,A,0.1\n2005,A,0.1\n"):
        with pytest.raises(InputError, match="'A' is on lines 2 and 3"):
            read(read_holdings, text)


@pytest.mark.parametrize(
    ("reader", "text"),
    [
        (read_holdings, "asset,weight\nA,0.5\nB,0.2\nIBM 0.3\n"),
        (read_holdings, "asset,weight\nA,0.5\nB,0.2\nBRK B -30%\n\n"),
        (read_forecast_table, "asset,month,forecast\nA,200501,0\nB,200501,0\nC 200501 0.01\n"),
        (read_factors, "month,smb\n200501,1.5\n200502,2.5\n200503 1.5\n"),
    ],
)
def test_a_last_row_without_its_separators_is_no_footnote(read, reader, text):
    with pytest.raises(InputError, match="line 4"):
        read(reader, text)


def test_titles_and_footnotes_are_reported(read):
    held, findings = read(read_holdings, "My fund\nasset,weight\nA,0.5\n\nCopyright 2024\n")
    assert held.rows() == [("A", 0.5)]
    assert "a title: line 1 ('My fund')" in said(findings)
    assert "footnotes: line 5 ('Copyright 2024')" in said(findings)


@pytest.mark.parametrize(
    "names", [("mkt_excess", "Momentum", "risk_free_rate"), ("R_MKT", "PR1YR", "T-Bill (%)")]
)
def test_the_usual_spellings_of_factors_are_read(read, names):
    columns = dict(zip(names, (100 * MARKET, -100 * MARKET, 0.2), strict=True))
    table, findings = read(read_factors, pl.DataFrame({"date": month_ends(48), **columns}))
    np.testing.assert_allclose(table["mkt", "mom", "rf"], np.c_[MARKET, -MARKET, [0.002] * 48])
    assert not findings


def test_columns_that_look_needed_are_named(read):
    columns = {"SMB": MARKET, "Market return": MARKET, "TB3MS": 3.0, "gold": MARKET}
    _, findings = read(read_factors, pl.DataFrame({"date": month_ends(48), **columns}))
    assert "not used: Market return, TB3MS." in said(findings, "warning")
    assert "not used: gold." in said(findings, "note")
    _, findings = read(read_forecast_table, "month,asset,forecast,Std Err\n200501,A,0.01,0.02\n")
    assert "std err. To give standard errors" in said(findings, "warning")


def test_a_code_among_the_factors_is_named(read):
    table = pl.DataFrame({"date": month_ends(48), "SMB": 100 * MARKET})
    table[5, "SMB"] = -99.0
    assert "line 7, column 'SMB': '-99.0'" in said(read(read_factors, table)[1], "warning")


def test_the_files_passed_over_in_a_folder_of_factors_are_named(tmp_path):
    layouts.write_factors(tmp_path / "three.csv")
    saved(tmp_path / "stocks.csv", wide(RETURNS))
    saved(tmp_path / "five.csv", "")
    findings = []
    assert "smb" in read_factors(tmp_path, ReadingConfig(), findings)
    assert "five.csv (the file is empty), stocks.csv (no factor's" in said(findings, "warning")


def test_forecasts_and_rows_that_do_not_meet_are_counted(tmp_path):
    frame = panel_of(RETURNS)
    path = saved(tmp_path / "panel.csv", frame.filter(pl.int_range(pl.len()) != 200))
    given = frame.filter(pl.col("asset") != "AAA").select(
        "month", "asset", forecast=0.01 * pl.col("value")
    )
    study = study_of(path, {"forecasts": str(saved(tmp_path / "mine.csv", given))})
    assert "outside the tested months: 120 rows dropped" in said(study.findings)
    assert "no row in the data a month before: 1 rows dropped" in said(study.findings)
    assert "24 of the data's 143 tested asset-months have no forecast" in said(study.findings)


def test_assets_that_the_file_of_returns_lacks_are_named(tmp_path):
    returns = saved(
        tmp_path / "returns.csv", long(RETURNS, "return").filter(pl.col("asset") != "CCC")
    )
    second = {"path": str(returns), "layout": "panel"}
    findings = load("x", panel_of(RETURNS).drop("return"), returns_from=second).findings
    assert "1 of the 6 assets in data.path: CCC" in said(findings, "warning")
