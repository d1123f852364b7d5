"""A key that is set wins. Without one, a unit is sure, or the user is asked."""

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from halfwidth.config.reading import ReadingConfig
from halfwidth.core.errors import InputError
from halfwidth.core.months import month_index
from halfwidth.data.factors import read_factors
from halfwidth.data.files.table import open_table
from halfwidth.data.forecast_table import read_forecast_table
from halfwidth.data.holdings import read_holdings
from support import layouts
from support.layouts import load, targets
from support.reading import (
    long,
    market_and_returns,
    month_ends,
    panel_of,
    said,
    saved,
    study_of,
    wide,
)

MARKET, RETURNS = market_and_returns()
RATE = np.linspace(0.001, 0.004, len(MARKET))


@pytest.fixture
def read(tmp_path):
    def read(reader, content, **reading):
        findings = []
        table = reader(saved(tmp_path / "file.csv", content), ReadingConfig(**reading), findings)
        return table, said(findings, "warning")

    return read


def factors(year=2001, **columns):
    return pl.DataFrame({"month": month_ends(len(MARKET), month_index(year, 1)), **columns})


def test_the_factor_unit_wins_over_a_tiny_rates_size(read, tmp_path):
    rate = factors(2011, RF=np.full(48, 0.005))
    assert "factor_unit" in read(read_factors, rate)[1]
    table, warnings = read(read_factors, rate, factor_unit="percent")
    assert (table["rf"].to_list(), warnings) == ([0.00005] * 48, "")

    path = saved(tmp_path / "rf.csv", factors(RF=np.full(48, 0.005)))
    keys = {"returns": "raw", "factors": str(path), "reading": {"factor_unit": "percent"}}
    panel = load("frame", panel_of(RETURNS), **keys).panel
    np.testing.assert_allclose(panel.returns, RETURNS - 0.00005)


def test_the_factor_unit_wins_over_the_factors_size_with_a_warning(read):
    table, warnings = read(read_factors, factors(Mom=MARKET), factor_unit="percent")
    np.testing.assert_allclose(table["mom"], MARKET / 100)
    assert "Check data.reading.factor_unit" in warnings


def test_a_key_for_the_rates_file_does_not_spoil_the_file_beside_it(tmp_path):
    paths = [
        saved(tmp_path / "factors.csv", factors(MktRF=100 * MARKET)),
        saved(tmp_path / "rate.csv", factors(RF=RATE)),
    ]
    for key, remark in (("factor_unit", "rate_unit in its place"), ("rate_unit", "")):
        findings = []
        table = read_factors(paths, ReadingConfig(**{key: "decimal"}), findings)
        np.testing.assert_allclose(table["mkt", "rf"], np.column_stack([MARKET, RATE]))
        assert remark in said(findings) if remark else not findings


@pytest.mark.parametrize("annual", [np.linspace(0.1, 2.4, 48), np.linspace(0.02, 1.3, 48)])
def test_an_annual_rate_is_named_and_its_key_divides_it(read, annual):
    file = factors(2015, MktRF=100 * MARKET, RF=annual)
    assert "looks annual. Set data.reading.rate_period" in read(read_factors, file)[1]
    table, warnings = read(read_factors, file, rate_period="year")
    np.testing.assert_allclose(table["rf"], annual / 1200)
    assert warnings == read(read_factors, file, rate_period="month")[1] == ""


def test_a_rate_that_can_only_be_annual_is_refused(read):
    with pytest.raises(InputError, match=r"looks annual.*rate_period"):
        read(read_factors, factors(MktRF=100 * MARKET, RF=1200 * RATE + 1))


def test_the_high_monthly_rates_of_1981_draw_no_warning(read):
    assert read(read_factors, factors(1979, MktRF=100 * MARKET, RF=300 * RATE))[1] == ""


def test_a_rate_in_decimals_beside_factors_in_percent_is_named(read):
    file = factors(MktRF=100 * MARKET, RF=RATE)
    assert "rate_unit" in read(read_factors, file)[1]
    np.testing.assert_allclose(read(read_factors, file, rate_unit="decimal")[0]["rf"], RATE)


@pytest.mark.parametrize("layout", ["panel", "crsp", "french"])
def test_returns_have_three_zones_and_the_key_wins_in_each(layout):
    def outcome(size, **reading):
        values = size * RETURNS.clip(-0.08, 0.08) / np.median(np.abs(RETURNS))
        frame = {
            "panel": panel_of(values),
            "crsp": long(values, "ret", "permno", "date").with_columns(dlret=None),
            "french": wide(values),
        }[layout]
        try:
            dataset = load("frame", frame, layout=layout, derive=True, reading=reading)
        except InputError as error:
            return None, str(error)
        return np.median(np.abs(dataset.panel.returns)), said(dataset.findings, "warning")

    assert outcome(0.06) == (pytest.approx(0.06), "")
    assert "data.reading.return_unit" in outcome(0.2)[1]
    assert outcome(0.2, return_unit="percent") == (pytest.approx(0.002), "")
    assert outcome(0.2, return_unit="decimal") == (pytest.approx(0.2), "")
    size, warning = outcome(0.05, return_unit="percent")
    assert (size, "Check that key" in warning) == (pytest.approx(0.0005), True)


def test_gross_returns_are_not_called_percent():
    with pytest.raises(InputError, match=r"gross returns, 1 \+ r"):
        load("frame", panel_of(1 + RETURNS))


def test_one_assets_returns_in_percent_are_named():
    returns = RETURNS.copy()
    returns[:, 2] = (30 * returns[:, 2]).clip(-4, 4)
    returns = np.hstack([returns] + [RETURNS] * 2)
    frame = panel_of(returns, [f"S{at:02d}" for at in range(18)])
    assert "lose more than everything" in said(load("frame", frame).findings, "warning")


def test_forecasts_have_three_zones(read):
    def forecasts(size, se=0.01):
        return long(size * np.sign(RETURNS), "forecast").with_columns(se=se)

    assert read(read_forecast_table, forecasts(0.02))[1] == ""
    assert "forecast_unit" in read(read_forecast_table, forecasts(0.12))[1]
    assert "column 'se'" in read(read_forecast_table, forecasts(0.02, se=0.8))[1]
    with pytest.raises(InputError, match="forecast_unit"):
        read(read_forecast_table, forecasts(0.6))
    table, warnings = read(read_forecast_table, forecasts(0.02), forecast_unit="percent")
    assert (table["forecast"].abs().max(), warnings) == (0.0002, "")


@pytest.mark.parametrize(
    ("weights", "zone"),
    [
        ([0.5, 0.3, 0.2], "sure"),
        ([0.7, 0.6, -0.3], "sure"),
        ([0.9, 0.6, -0.8, -0.7], "sure"),
        ([1.5, 0.8, 1.2], "warned"),
        ([0.9] * 6, "warned"),
        ([5, 7.5, 4], "refused"),
        ([3, -2.5], "refused"),
    ],
)
def test_holdings_have_three_zones(read, weights, zone):
    file = pl.DataFrame({"asset": list("ABCDEF")[: len(weights)], "weight": np.array(weights)})
    if zone == "refused":
        with pytest.raises(InputError, match=r"data\.reading\.weight_unit"):
            read(read_holdings, file)
    else:
        assert ("weight_unit" in read(read_holdings, file)[1]) == (zone == "warned")
    for unit, scale in (("percent", 100), ("decimal", 1)):
        table, warnings = read(read_holdings, file, weight_unit=unit)
        assert (table["weight"].to_list(), warnings) == (pytest.approx(file["weight"] / scale), "")


def test_a_percent_sign_in_the_weights_name_is_evidence(read):
    assert read(read_holdings, "Ticker,Weight (%)\nA,5\nB,7.5\n")[0]["weight"].sum() == 0.125
    with pytest.raises(InputError, match="little for percent"):
        read(read_holdings, "Ticker,Weight (%)\nA,0.6\nB,0.4\n")


@pytest.mark.parametrize(
    ("sections", "data", "key"),
    [
        ({"costs": {"trade_bps": 0.001}}, {}, "costs.trade_bps is"),
        ({"costs": {"trade_bps_column": "cost"}}, {}, "costs.trade_bps_column is"),
        ({}, {"missing_return": -30}, "-3,000%"),
    ],
)
def test_amounts_in_the_wrong_unit_are_named(sections, data, key, tmp_path):
    path = saved(tmp_path / "panel.csv", panel_of(RETURNS).with_columns(cost=0.002))
    assert key in said(study_of(path, sections, **data).findings, "warning")


def test_the_date_order_wins_over_a_run_of_months():
    texts = [f"01/{month:02d}/{year}" for year in (2001, 2002) for month in range(1, 13)]

    def months(**reading):
        table = open_table(pl.DataFrame({"x": texts}), ReadingConfig(**reading))
        return table.read({"x": "month"})["x"].n_unique()

    assert (months(), months(date_order="month_first")) == (24, 2)


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [("01/31/2005;1", "date_order", "day_first"), ("2005-01;0.5", "decimal", ",")],
)
def test_a_file_that_cannot_follow_a_key_says_so(text, key, value, tmp_path):
    path = saved(tmp_path / "x.csv", f"month;x\n{text}\n")
    table = open_table(path, ReadingConfig(**{key: value}))
    assert table.read({"month": "month", "x": "number"})["month"][0] == month_index(2005, 1)
    assert f"data.reading.{key}" in said(table.findings)


@pytest.mark.parametrize(
    ("name", "saved_as", "key"),
    [
        ("茅台", "gbk", "gbk"),  # whose bytes happen to be valid UTF-8
        ("学校", "gbk", "gbk"),
        ("茅台", "utf-8", "gbk"),
        ("Nestlé", "utf-8", "cp1252"),
        ("一" * 300, "utf-16-le", "utf-16"),
    ],
)
def test_the_encoding_wins_unless_the_file_is_plainly_utf8(name, saved_as, key, tmp_path):
    (tmp_path / "x.csv").write_bytes(f"asset,weight\n{name},1\n".encode(saved_as))
    assert read_holdings(tmp_path / "x.csv", ReadingConfig(encoding=key)).rows() == [(name, 1)]


def test_the_encoding_wins_in_a_stata_file_that_declares_none(tmp_path):
    path, garbled = tmp_path / "x.dta", "茅台".encode("gbk").decode("latin-1")
    pd.DataFrame({"asset": [garbled], "weight": [1.0]}).to_stata(path, version=114)
    assert pyreadstat.read_dta(path)[0]["asset"][0] != "茅台"
    assert read_holdings(path, ReadingConfig(encoding="gbk"))["asset"][0] == "茅台"


def test_a_column_named_in_the_config_wins_even_under_its_default_name():
    frame = layouts.as_ciz(layouts.stock_frame(3, 60)).with_columns(pl.lit(0.01).alias("return"))

    def returns(**columns):
        return set(
            targets(load("x", frame, layout="crsp", derive=True, columns=columns).panel).values()
        )

    assert len(returns()) > 100
    assert returns(**{"return": "return"}) == {0.01, None}


def test_a_wide_tables_month_column_can_be_named():
    frame = wide(RETURNS).rename({"date": "Monat"})
    panel = load("x", frame, layout="french", derive=True, columns={"month": "Monat"}).panel
    np.testing.assert_array_equal(panel.returns, RETURNS)


def test_raw_wins_for_a_jkp_column_of_the_users_own(tmp_path):
    frame = long(RETURNS, "my_lead", "id", "eom")
    rate = saved(tmp_path / "rate.csv", factors(RF=np.full(48, 0.002)))
    keys = {"layout": "jkp", "derive": True, "columns": {"return": "my_lead"}, "factors": str(rate)}
    panel = load("x", frame, returns="raw", **keys).panel
    np.testing.assert_allclose(panel.returns, RETURNS[:-1] - 0.002)
