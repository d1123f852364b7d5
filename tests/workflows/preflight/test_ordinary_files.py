"""An ordinary file is read, and the refusal of any other names the real cause."""

import datetime as dt
import gzip
import time

import polars as pl
import pytest
import xlsxwriter

from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import InputError
from halfwidth.data.dataset import load_dataset
from halfwidth.workflows.preflight import recognise
from halfwidth.workflows.preflight.starter import write_starter
from support.layouts import load
from support.reading import (
    TICKERS,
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

_, RETURNS = market_and_returns()
FRAME, PRICES = panel_of(RETURNS), prices_of(RETURNS)
CLEAN = load("x", FRAME).digest


@pytest.fixture(autouse=True)
def _own_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(recognise, "download_folder", lambda: tmp_path / "fetched")


def with_labels(table, *labels):
    header, rows = table.write_csv().split("\n", 1)
    return "\n".join([header, *labels, rows])


@pytest.mark.parametrize(
    "labels",
    [
        ("股票代码,月份,月收益率,估值", "无,无,无,倍"),
        ("Ticker,YYYY-MM-DD,Return over 1 month,Value (12m)",),
        (",,decimal,",),
        ("", ",,-,-"),
    ],
)
def test_rows_of_labels_are_skipped_with_a_note(labels, tmp_path):
    dataset = load(saved(tmp_path / "x.csv", with_labels(FRAME, *labels)))
    assert dataset.digest == CLEAN
    assert "left out as labels: line" in said(dataset.findings)


def test_labels_are_skipped_in_wide_tables_and_workbooks_too(tmp_path):
    for layout, values in (("french", RETURNS), ("prices", PRICES)):
        path = saved(tmp_path / "x.csv", with_labels(wide(values), "Day" + ",Some Inc." * 6))
        keys = {"layout": layout, "derive": True}
        assert load(path, **keys).digest == load("x", wide(values), **keys).digest
    with xlsxwriter.Workbook(tmp_path / "x.xlsx", {"default_date_format": "m/d/yy"}) as book:
        rows = [
            FRAME.columns,
            ["代码", "月份", "收益", "估值"],
            *FRAME.rows(),
            [],
            ["Source: mine"],
        ]
        sheet = book.add_worksheet()
        for at, row in enumerate(rows):
            sheet.write_row(at, 0, row)
    assert load(tmp_path / "x.xlsx").digest == CLEAN


def test_a_mistyped_first_row_is_not_taken_for_labels(tmp_path):
    with pytest.raises(InputError, match="line 2, column 'value': 'oops'"):
        load(saved(tmp_path / "x.csv", with_labels(FRAME, "ZZZ,2001-01-31,,oops")))


def yearly_files(folder):
    for (year,), rows in FRAME.group_by(pl.col("month").dt.year()):
        if year == 2002:
            rows.write_excel(folder / "2002.xlsx")
        else:
            saved(folder / f"{year}.csv", rows.select(rows.columns[:: 1 - year % 2 * 2]))
    return folder


def test_a_folder_of_tables_is_stacked_and_its_strays_are_named(tmp_path):
    (folder := tmp_path / "years").mkdir()
    saved(folder / "0 names.csv", "asset,name\nAAA,A Inc.\n")
    dataset = load(yearly_files(folder))
    assert dataset.digest == CLEAN
    assert "0 names.csv (it has other columns)" in said(dataset.findings, "warning")
    assert write_starter(folder)[1].config.data.layout == "panel"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset,month,return,value\nAAA,2005-01-31,0.01,x\n", r"2005\.csv, line 2, column 'value'"),
        (
            "asset,month,return,value\nAAA,2004-01-31,0.5,1\n",
            r"2004\.csv, line 2 and .*2005\.csv, line 2",
        ),
        ("asset,month,return\nAAA,2005-01-31,0.01\n", r"2005\.csv: has no column 'value'"),
    ],
)
def test_a_fault_in_a_folder_is_named_with_its_file(text, message, tmp_path):
    saved(tmp_path / "2005.csv", text)
    with pytest.raises(InputError, match=message):
        load(yearly_files(tmp_path))


def test_stray_files_among_prices_are_all_named_and_left_out(tmp_path):
    folder = tmp_path / "prices"
    for ticker, values in zip(TICKERS, PRICES.T, strict=True):
        saved(folder / f"{ticker}.csv", pl.DataFrame({"Date": month_ends(48), "Adj Close": values}))
    saved(folder / "0 tickers.csv", "ticker\nAAA\nBBB\n")
    saved(folder / "1 failed.csv", "<html>Too many requests")
    saved(folder / "ZZZ.csv", "2001-01-31,20.8\n2001-02-28,20.3\n")
    study = write_starter(folder)[1]
    assert study.dataset.panel.assets.tolist() == TICKERS
    assert all(name in said(study.findings, "warning") for name in ("0 tickers", "1 failed", "ZZZ"))


def test_a_folder_for_each_asset_and_a_copy_of_a_file(tmp_path):
    for ticker, values in zip(TICKERS, PRICES.T, strict=True):
        table = pl.DataFrame({"Date": month_ends(48), "Price": values, "Vol.": "545.98K"})
        saved(tmp_path / "nested" / ticker / "monthly.csv", table)
        saved(tmp_path / "flat" / f"{ticker}.csv", table)
    saved(tmp_path / "flat" / "FFF (1).csv", table)
    for name in ("nested", "flat"):
        panel = load(tmp_path / name, layout="prices").panel
        assert panel.assets.tolist() == TICKERS
        assert panel.size[0] == pytest.approx(545_980 * PRICES[1, 0])


def test_columns_of_the_year_and_the_month_date_a_row(tmp_path):
    def with_calendar(table, name):
        day = pl.col(name)
        return table.select(
            day.dt.year().alias("year"), day.dt.month().alias("month"), pl.exclude(name)
        )

    assert load("x", with_calendar(FRAME, "month"), features=["value"]).digest == CLEAN
    factors = saved(tmp_path / "q.csv", with_calendar(wide(RETURNS[:, :1], ["R_MKT"]), "date"))
    assert load("x", FRAME, factors=str(factors)).factors["mkt"].to_list() == RETURNS[:, 0].tolist()
    table = wide(PRICES).with_columns(
        Year=pl.col("date").dt.year(), Month=pl.col("date").dt.month()
    )
    assert (
        write_starter(saved(tmp_path / "x.csv", table))[1].dataset.panel.assets.tolist() == TICKERS
    )


def by_days(step):
    days = [dt.date(2001, 1, 5) + dt.timedelta(step * at) for at in range(48)]
    return FRAME.with_columns(pl.col("month").replace(month_ends(48), days))


UNKNOWN = FRAME.rename({"asset": "characteristic", "month": "eom", "return": "ret_vw"})
STRAY = FRAME.with_columns(month=FRAME["month"].scatter(100, dt.date(2020, 1, 31)))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (UNKNOWN, r"--set data\.columns\.asset=characteristic.*data\.columns\.return"),
        (long(PRICES, "close", "ts_code", "trade_date"), r"data\.columns\.asset=ts_code"),
        (FRAME.with_columns(firm_id="asset", asset=pl.lit("equity")), r"columns\.asset=firm_id"),
        (by_days(7), "the rows are weekly.*Compound each month's returns"),
        (by_days(1), "the rows are daily"),
        (by_days(7).pivot("asset", index="month", values="return"), "the rows are weekly"),
        (FRAME.filter(pl.col("month").dt.month() % 3 == 0), "must be monthly"),
        (STRAY, "line 102: a lone row is dated 2020-01, 15 years after the others"),
        (FRAME.filter(pl.col("month") != dt.date(2004, 3, 31)), "no usable rows for 2004-03"),
    ],
)
def test_init_names_the_cause(frame, message, tmp_path):
    with pytest.raises(InputError, match=message):
        write_starter(saved(tmp_path / "data.csv", frame))


def test_init_does_not_replace_a_mistyped_column_by_a_usual_one(tmp_path):
    path = saved(tmp_path / "data.csv", FRAME.with_columns(mine="return"))
    with pytest.raises(InputError, match=r"no column 'mien'\. Did you mean 'mine'"):
        write_starter(path, overrides=["data.columns.return=mien"])


def test_a_stray_row_stops_a_run_that_would_reach_it_and_is_named_in_any_other(tmp_path):
    path = saved(tmp_path / "data.csv", STRAY)
    with pytest.raises(InputError, match="line 102: a lone row is dated 2020-01"):
        study_of(path)
    schedule = {"first_test": "2003-01", "last_test": "2004-12", "validation_months": 0}
    assert "line 102" in said(study_of(path, {"schedule": schedule}).findings, "warning")


def test_a_cache_that_cannot_be_written_is_only_a_warning(tmp_path):
    config = load_config(quick_config(saved(tmp_path / "data.csv", FRAME), derive=False))
    dataset = load_dataset(config, saved(tmp_path / "runs", "a file") / "cache")
    assert dataset.digest == CLEAN
    assert "The panel was not cached" in said(dataset.findings, "warning")


def test_an_overlong_id_is_refused_with_its_place(tmp_path):
    long_id = "A" * 1_000_000
    text = FRAME.write_csv() + f"2001-01-31,{long_id},0.01,1\n"
    (tmp_path / "x.csv.gz").write_bytes(gzip.compress(text.encode()))
    with pytest.raises(InputError, match=r"line 290, column 'asset'.*longer than 500"):
        load(tmp_path / "x.csv.gz")
    with pytest.raises(InputError, match="column 3 is longer than 500"):
        load("x", wide(PRICES, ["A", long_id, *"CDEF"]), layout="prices")
    with pytest.raises(InputError, match="longer than 500"):
        load(
            "x",
            long(RETURNS, "ret_exc_lead1m", "permno", "eom", [*"ABCDE", "F" * 999]),
            layout="jkp",
        )


@pytest.mark.parametrize("stray", ["a value", "a format", "another sheet"])
def test_a_stray_cell_is_refused_at_once_if_it_would_be_read(stray, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "x.xlsx") as book:
        FRAME.write_excel(book, "R&D")
        sheet = book.add_worksheet() if stray == "another sheet" else book.worksheets()[0]
        sheet.write("CM1048576", "" if stray == "a format" else "x", book.add_format({"bold": 1}))
    start = time.process_time()
    if stray == "a value":
        with pytest.raises(InputError, match="sheet 'R&D' reaches to cell CM1048576"):
            load(tmp_path / "x.xlsx")
    else:
        assert load(tmp_path / "x.xlsx", reading={"sheet": "R&D"}).digest == CLEAN
    assert time.process_time() - start < 3
