"""Factor files, recessions, forecast tables and holdings."""

import pytest

from halfwidth.config.reading import ReadingConfig
from halfwidth.core.errors import InputError
from halfwidth.core.months import month_index
from halfwidth.data.factors import read_factors
from halfwidth.data.forecast_table import read_forecast_table
from halfwidth.data.holdings import read_holdings
from halfwidth.data.recessions import read_recessions
from support.layouts import stock_frame, write_factors, write_french

JANUARY = month_index(2005, 1)


@pytest.fixture
def read(tmp_path):
    def read(reader, text, **reading):
        (tmp_path / "file.csv").write_bytes(text.encode())
        return reader(tmp_path / "file.csv", ReadingConfig(**reading))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "Wrong title, momentum\r\n\n,Mkt-RF ,RF\n200501, -2.76, 0.16\r\n200502,1.89,-99.99\n",
        "date,mktrf,rf\n2005-02-28,0.0189,\n2005-01-31,-0.0276,0.0016\n",
        "Month;MKT_RF;RF\n31.01.2005;-2,76%;0,16%\n28.02.2005;1,89%;\n",
    ],
)
def test_factors_come_out_as_decimals(read, text):
    assert read(read_factors, text).rows() == [
        (JANUARY, -0.0276, 0.0016),
        (JANUARY + 1, 0.0189, None),
    ]


def test_a_folder_of_factors_is_told_apart_by_columns(tmp_path):
    write_factors(tmp_path / "a.CSV")
    write_french(tmp_path / "portfolios.csv", stock_frame())
    (tmp_path / "b.csv").write_text(",Mkt-RF,SMB,HML,RMW,CMA,RF\n200501,1.1,2.2,3.3,4.4,5.5,0.2\n")
    days = "".join(f"200501{day},1.5\n" for day in range(10, 30))
    (tmp_path / "daily.csv").write_text(",Mom\n" + days)
    factors = read_factors(tmp_path, ReadingConfig())
    assert factors.columns[1:] == ["mkt", "smb", "hml", "rf", "mkt5", "smb5", "hml5", "rmw", "cma"]
    assert factors.filter(month=JANUARY)["mkt", "smb", "smb5", "rf"].row(0) == (
        0.011,
        None,
        0.022,
        0.002,
    )
    (tmp_path / "c.csv").write_text(",SMB\n199001,9.99\n")
    with pytest.raises(InputError, match=r"both give smb.*1990-01"):
        read_factors(tmp_path, ReadingConfig())


def test_recessions_are_runs_of_ones(read):
    text = "Observation Date,USREC\n2005-04-01,1\n2005-01-01,1\n2005-02-01,1\n2005-03-01,0\n"
    assert read(read_recessions, text) == [(JANUARY, JANUARY + 1), (JANUARY + 3, JANUARY + 3)]


def test_a_forecast_table_keeps_its_ids_and_drops_empty_errors(read):
    text = "Month;Asset;Forecast;SE;se_bootstrap\n31JAN2005;NA;1,2%;0,5%;\n31JAN2005;007;-1%;1%;\n"
    assert read(read_forecast_table, text).rows() == [
        (JANUARY, "007", -0.01, 0.01), (JANUARY, "NA", 0.012, 0.005),
    ]  # fmt: skip


def test_holdings(read):
    expected = [("007", -0.25), ("NA", 1.25)]
    assert read(read_holdings, "Ticker,Weight\nNA,125%\n007,(25%)\n").rows() == expected
    assert (
        read(read_holdings, "id,weight\nNA,125\n007,-25\n", weight_unit="percent").rows()
        == expected
    )
    assert read(read_holdings, "asset,weight\n").is_empty()


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_factors, "month,rf\n200501,0.16\n200502,0.21\n", "factor_unit"),
        (read_factors, "month,mkt,rf\n200501,0.02,0.16\n200502,0.03,0.21\n", "factor_unit"),
        (read_factors, "month,gold\n200501,0.02\n", "no factor column"),
        (read_factors, ",Mom\n2005,1.5\n2006,2.5\n", "annual figures only"),
        (read_factors, ",Mom\n200501,1.5\n2005x2,2.5\n200503,1.5\n", "line 3.*not a date"),
        (read_factors, ",SMB,HML\n200501,1.5,1.5\n200502,2.5\n", "line 3: 2 values"),
        (read_recessions, "date,usrec\n2005-01-01,\n", "is empty"),
        (read_recessions, "date,usrec\n2005-01-01,2\n", "line 2.*neither 1"),
        (read_forecast_table, "month,asset,forecast\n200501,A,1.2\n", "forecast_unit"),
        (read_forecast_table, "month,asset,forecast,se\n200501,A,0.01,-0.1\n", "negative"),
        (read_forecast_table, "month,asset,forecast,se\n200501,A,,0.1\n", "line 2.*empty"),
        (read_forecast_table, "month,asset,forecast\n200501,A,0.1\n200501,A,0\n", "conflicting"),
        (read_holdings, "asset,weight\nA,60\nB,40\n", "weight_unit"),
        (read_holdings, "asset,weight\nA,0.6\nB,0.4\nTotal,1\n", "sum of the other rows"),
    ],
)
def test_what_could_be_misread_is_refused(read, reader, text, message):
    with pytest.raises(InputError, match=message):
        read(reader, text)
