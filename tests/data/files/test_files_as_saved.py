"""Files as people save them give the clean file's result, or a message with the remedy."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import time
import zipfile

import polars as pl
import pytest
import xlsxwriter

from halfwidth.config.reading import ReadingConfig
from halfwidth.core import limits
from halfwidth.core.errors import InputError
from halfwidth.data.files import delimited
from halfwidth.data.files.table import open_table
from support.layouts import load, targets

IDS = ["000001", "NA", "TRUE", "Nestlé"]
ROWS = [
    (asset, dt.date(2005, month, day), round(0.011 * (at - 1) + month / 100, 4), 1234.5 + at)
    for month, day in ((1, 31), (2, 28), (3, 31))
    for at, asset in enumerate(IDS)
]
CLEAN = "asset,month,return,value\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS)
EXPECTED = {(row[0], 200500 + row[1].month): row[2] for row in ROWS[4:]} | {
    (asset, 200504): None for asset in IDS
}


def rewritten(month="{:%Y-%m-%d}", return_="{}", value="{}", scale=1):
    lines = (
        f"{a},{month.format(m)},{return_.format(r * scale)},{value.format(v)}"
        for a, m, r, v in ROWS
    )
    return "asset,month,return,value\n" + "\n".join(lines)


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "unmarked UTF-16": CLEAN.encode("utf-16-be"),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "serial dates": CLEAN.replace("2005-01-31", "38383")
    .replace("2005-02-28", "38411")
    .replace("2005-03-31", "38442"),
    "Windows lines": CLEAN.replace("\n", "\r\n"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "case and padding": CLEAN.replace("asset,month", " ASSET , Month").replace(",0", ", 0"),
    "title and footnote": f"My panel, 2005\n\n{CLEAN}\nSource: my own work\n",
    "blank rows": CLEAN.replace("\nNA", "\n\n,,,\nNA"),
    "reversed": "\n".join([CLEAN.splitlines()[0], *CLEAN.splitlines()[:0:-1]]),
    "repeated row": CLEAN + CLEAN.splitlines()[2],
    "row numbers": "".join(f"{at or ''},{line}\n" for at, line in enumerate(CLEAN.splitlines())),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "first days": rewritten("{:%Y-%m}-01"),
    "day first": rewritten("{:%d/%m/%Y}"),
    "short years": rewritten("{:%m/%d/%y}"),
    "SAS dates": rewritten("{:%d%b%Y}"),
    "zoned": rewritten("{:%Y-%m-%d} 23:00:00-05:00"),
    "percent signs": rewritten(return_="{:.2%}"),
    "thousands": rewritten(value='"${:,.2f}"'),
}


def read(tmp_path, content, **keys):
    path = tmp_path / "panel.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load(path, **keys)


@pytest.mark.parametrize("name", SAVED)
def test_the_result_is_the_clean_files(name, tmp_path):
    dataset = read(tmp_path, SAVED[name])
    assert targets(dataset.panel) == EXPECTED
    assert dataset.digest == read(tmp_path, CLEAN).digest


@pytest.mark.parametrize(
    ("content", "key", "value"),
    [
        (CLEAN.encode("cp1252"), "encoding", "cp1252"),
        (rewritten("01/{:%m/%Y}"), "date_order", "day_first"),
        (rewritten(return_="{:.2f}", scale=100), "return_unit", "percent"),
    ],
)
def test_what_is_ambiguous_names_the_key_that_settles_it(content, key, value, tmp_path):
    with pytest.raises(InputError, match=rf"panel\.csv, line \d+.*data\.reading\.{key}"):
        read(tmp_path, content)
    assert targets(read(tmp_path, content, reading={key: value}).panel) == EXPECTED


def test_thousands_or_decimals_need_the_key(tmp_path):
    (tmp_path / "x.csv").write_text("a;b\nx;1.234\n")
    with pytest.raises(InputError, match=r"data\.reading\.decimal"):
        open_table(tmp_path / "x.csv", ReadingConfig()).read({"b": "number"})
    table = open_table(tmp_path / "x.csv", ReadingConfig(decimal=","))
    assert table.read({"b": "number"})["b"].to_list() == [1234]


def test_a_time_zone_moves_utc_stamps_back_to_the_exchanges_month(tmp_path):
    tokyo = {"01-31": "2004-12-31", "02-28": "2005-01-31", "03-31": "2005-02-28"}
    header, *lines = CLEAN.splitlines()
    lines = [
        line.replace(f"2005-{day},", f"{tokyo[day]}T15:00:00Z,")
        for line in lines
        for day in tokyo
        if day in line
    ]
    dataset = read(tmp_path, "\n".join([header, *lines]), reading={"timezone": "Asia/Tokyo"})
    assert targets(dataset.panel) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "NA,2005-01-03,0.5,1\n", r"rows 3 and 14 are conflicting.*'NA'.*2005-01"),
        (CLEAN + CLEAN.splitlines()[2] + "1\n", r"conflicting.*'value' is 1235.5 in one"),
        (CLEAN.replace("1236.5", "12x", 1), r"line 4, column 'value': '12x' is not a number"),
        (CLEAN.replace("2005-02-28", "2005-02-30", 1), r"line 6, column 'month'.*not a date"),
        (CLEAN.replace("NA,", ",", 1), r"line 3, column 'asset'.*empty"),
        (CLEAN.replace("NA,", '"NA,', 1), r"line 3.*quote"),
        (CLEAN.replace("1236.5", "1,236.5", 1), r"line 4: 5 values under 4"),
        (CLEAN[:-20], r"line 13: 2 values under 4"),
        (CLEAN.replace("value", "Return"), r"columns 3 and 4 are both named"),
        (CLEAN.replace("return", "retrun"), r"data\.columns\.return.*Did you mean 'retrun'"),
        (CLEAN.replace("0.021", "-99.99", 1), r"lose more than everything"),
        (CLEAN.splitlines()[0], r"no rows"),
        ("", r"empty"),
        ("<!DOCTYPE html><html>Please log in", r"web page"),
        (gzip.compress(CLEAN.encode())[:-20], r"cut short"),
        (b"PAR1\x15" + bytes(40), r"damaged"),
        (b"PK\x03\x04" + bytes(40), r"damaged"),
        (b"<stata_dta><header>", r"Stata"),
    ],
)
def test_a_fault_is_named_with_its_place(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_lines_are_counted_and_values_agree_across_blocks(tmp_path, monkeypatch):
    whole = read(tmp_path, SAVED["blank rows"]).digest
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 40)
    assert read(tmp_path, SAVED["blank rows"]).digest == whole
    with pytest.raises(InputError, match="line 14, column 'value'"):
        read(tmp_path, CLEAN + "NA,2005-04-30,0.01,oops\n")


def test_a_column_that_is_not_needed_is_not_parsed(tmp_path):
    lines = [line + ",not \xff a number" for line in CLEAN.replace("é", "e").splitlines()]
    assert len(read(tmp_path, "\n".join(lines).encode("latin-1")).panel.month) == len(ROWS)


def test_a_workbook_with_notes_a_title_and_typed_cells(tmp_path):

    with xlsxwriter.Workbook(tmp_path / "panel.xlsx", {"default_date_format": "m/d/yy"}) as book:
        book.add_worksheet("Notes").write(0, 0, "Returns are monthly")
        sheet = book.add_worksheet("Data")
        for at, row in enumerate([["My panel"], [], ["Asset", "Month", "Return", "Value"], *ROWS]):
            sheet.write_row(at, 1, [True if cell == "TRUE" else cell for cell in row])
    assert targets(load(tmp_path / "panel.xlsx").panel) == EXPECTED


def test_stata_months_and_numeric_ids(tmp_path):
    frame = pl.DataFrame(ROWS, ["asset", "month", "ret", "value"], orient="row").to_pandas()
    frame["asset"] = [10001.0, 10002.0, 10003.0, 10004.0] * 3
    frame.to_stata(tmp_path / "panel.dta", convert_dates={"month": "tm"}, write_index=False)
    panel = load(tmp_path / "panel.dta", columns={"return": "ret"}).panel
    assert targets(panel)["10002", 200503] == EXPECTED["NA", 200503]


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.csv", content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: "a," * limits.MAX_COLUMNS + "a\n", "100,000 columns"),
        (lambda: "a" * (2 * limits.MAX_LINE_CHARACTERS), "a line is longer"),
        (lambda: zipped(a=CLEAN + "\n" * (70 << 20)), "300 times its size"),
        (lambda: zipped(a=CLEAN, b=CLEAN), "must hold one table"),
    ],
)
def test_past_a_limit_the_refusal_is_quick(make, message, tmp_path):
    content, start = make(), time.process_time()
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)
    assert time.process_time() - start < 3


def test_a_no_break_space_does_not_make_a_second_asset(tmp_path):
    text = CLEAN.replace("Nestlé", "Nestlé SA").replace(" SA", "\xa0SA", 1)
    assert read(tmp_path, text).panel.assets.tolist() == ["000001", "NA", "Nestlé SA", "TRUE"]


def test_a_stray_cell_in_a_workbooks_far_corner_is_refused(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "panel.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "asset")
        sheet.write("ZZ200000", "x")
    with pytest.raises(InputError, match="reaches to cell ZZ200000"):
        load(tmp_path / "panel.xlsx")
