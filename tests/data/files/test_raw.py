"""A kept column is numbers or text, as written, and the same from every format."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from halfwidth.core.errors import InputError
from support import layouts
from support.layouts import load
from support.reading import market_and_returns, panel_of, said, saved

BASE = panel_of(market_and_returns(4)[1]).rename({"return": "ret"})
KEYS = {"columns": {"return": "ret"}, "features": ["value"]}
COLUMNS = {
    "sic": ["0100", "2834", None, "01.10", "10.10", "0100"],
    "country": ["NA", "NO", "TRUE", None, "US", "NA"],
    "price": [1.234, 0.1 + 0.2, None, -5.0, 1e-7, 123456789.125],
    "member": [1, 0, 1, None, 0, 1],
}
TABLE = BASE.with_columns(pl.Series(name, 4 * cells) for name, cells in COLUMNS.items())


def assert_as_written(panel):
    for name, cells in COLUMNS.items():
        values = panel.kept[name].take(slice(None))
        if isinstance(cells[0], str):
            assert values.tolist() == 4 * [cell or "" for cell in cells]
        else:  # Excel has 16 digits
            np.testing.assert_allclose(
                values, 4 * [np.nan if x is None else x for x in cells], 1e-15
            )


@pytest.mark.parametrize(
    "name", ["csv", "tsv.gz", "parquet", "folder", "feather", "dta", "sas7bdat", "xpt", "xlsx"]
)
def test_each_format(name, tmp_path):
    assert_as_written(
        load(layouts.write_format(name, tmp_path, TABLE), keep=[*COLUMNS], **KEYS).panel
    )


@pytest.mark.parametrize(
    "frame",
    [TABLE, TABLE.to_pandas(), TABLE.to_pandas().astype({"sic": "category", "member": "boolean"})],
    ids=["polars", "pandas", "pandas types"],
)
def test_each_kind_of_frame(frame):
    assert_as_written(load("frame", frame, keep=[*COLUMNS], **KEYS).panel)


def kept(tmp_path, first, later, kind=None, **csv):
    """The values that two cells give, in the first month and in the others; and the findings."""
    cells = pl.Series("x", 6 * [first] + 18 * [later], pl.String)
    path = saved(tmp_path / "panel.csv", BASE.with_columns(cells).write_csv(**csv))
    dataset = load(path, keep=["x"], keep_as={"x": kind} if kind else {}, **KEYS)
    return dataset.panel.kept["x"].take([0, -1]).tolist(), said(dataset.findings)


@pytest.mark.parametrize(
    ("first", "later", "kind", "expected"),
    [
        ("TRUE", "no", None, [1, 0]),
        ("Y", "N", None, ["Y", "N"]),
        ("Y", "N", "number", [1, 0]),
        ("$1,234.5", "2%", None, [1234.5, 0.02]),
        ("NA", "7", None, [np.nan, 7]),
        ("0100", "2834", None, ["0100", "2834"]),
        ("2834", "0100", "text", ["2834", "0100"]),
        ("0100", "Z", "number", [100, np.nan]),
        ("12345678901234567891", "1", None, ["12345678901234567891", "1"]),
    ],
)
def test_the_kind_of_a_column(tmp_path, first, later, kind, expected):
    np.testing.assert_equal(kept(tmp_path, first, later, kind)[0], expected)


@pytest.mark.parametrize(("first", "later"), [("2834", "0100"), ("2834", "Z"), ("oops", "1.5")])
def test_later_rows_never_change_the_kind_in_silence(tmp_path, first, later):
    with pytest.raises(InputError, match=r"line \d+, column 'x'.*data\.keep_as: \{x: "):
        kept(tmp_path, first, later)


def test_words_that_become_gaps_and_gaps_that_stay_words_are_named(tmp_path):
    assert "18 cells that hold 'Z' count as gaps" in kept(tmp_path, "1", "Z", "number")[1]
    assert "18 cells that hold 'NA' stay as text" in kept(tmp_path, "US", "NA")[1]


def test_two_spellings_of_one_word_are_warned_of(tmp_path):
    assert "'BANKS', 'Banks' differ only in letter case" in kept(tmp_path, "Banks", "BANKS")[1]
    assert "letter case" not in kept(tmp_path, "Banks", "Util")[1]


def test_the_files_decimal_comma_holds_for_a_kept_column(tmp_path):
    rows = [f"A;2005-0{month};0,01;0,5;1.234;2,5" for month in (1, 2)]
    path = saved(tmp_path / "panel.csv", "\n".join(["asset;month;ret;value;x;y", *rows]))
    columns = load(path, keep=["x", "y"], **KEYS).panel.kept
    assert (columns["x"].values[0], columns["y"].values[0]) == (1234, 2.5)


def test_statas_labels_are_the_text_of_its_codes(tmp_path):
    frame, path = BASE.with_columns(x=pl.lit(2.0)).to_pandas(), tmp_path / "panel.dta"
    pyreadstat.write_dta(frame, path, variable_value_labels={"x": {2: "Banks"}})
    assert load(path, keep=["x"], **KEYS).panel.kept["x"].take([0]) == ["Banks"]
    assert load(path, keep=["x"], keep_as={"x": "number"}, **KEYS).panel.kept["x"].take([0]) == [2]


def test_dates_are_text_and_lists_are_refused():
    frame = BASE.to_pandas().assign(listed=pd.Timestamp(dt.date(1999, 1, 4)), tags=[[1]] * 24)
    panel = load("frame", frame, keep=["listed"], **KEYS).panel
    assert panel.kept["listed"].take([0]) == ["1999-01-04"]
    with pytest.raises(InputError, match=r"data\.keep: .*'tags' holds List"):
        load("frame", frame, keep=["tags"], **KEYS)
