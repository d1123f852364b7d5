"""The test of two models against pandas and statsmodels, and its size by simulation."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from polars.testing import assert_frame_equal
from statsmodels.stats.multitest import multipletests

from halfwidth.evaluate.forecast_quality import forecast_quality
from halfwidth.evaluate.forecast_rows import ForecastRows
from halfwidth.evaluate.mean_test import mean_test
from halfwidth.evaluate.model_tests import model_tests
from support.model_sizes import WORLDS, autoregression, rejections
from support.signals import make_panel, ragged_forecasts

GOOD = ragged_forecasts(60)
ASSETS = make_panel(GOOD).assets
FORECAST = pl.col("forecast")


def noisy(scale, seed):
    noise = np.random.default_rng(seed).normal(0, scale, len(GOOD))
    return GOOD.with_columns(FORECAST + noise)


def compared(**tables):
    return model_tests({name: ForecastRows.of(table, ASSETS) for name, table in tables.items()})


def relative(frame):
    """Clipped returns and every column of forecasts, less their month's means."""
    clip = lambda y: y.clip(*y.quantile([0.001, 0.999]))  # noqa: E731
    frame = frame.assign(realised=frame.groupby("month").realised.transform(clip))
    numbers = frame.drop(columns="asset").set_index("month")
    return (numbers - numbers.groupby("month").transform("mean")).reset_index()


@pytest.mark.parametrize("prefix", ["", "cross_section_"])
def test_the_statistic_is_statsmodels_on_the_common_rows(prefix):
    other = noisy(0.01, 1).sample(fraction=0.7, shuffle=True, seed=1)
    both = GOOD.join(other.drop("realised"), on=["month", "asset"]).to_pandas().dropna()
    rows = relative(both) if prefix else both
    gain = (rows.realised - rows.forecast_right) ** 2 - (rows.realised - rows.forecast) ** 2
    monthly = gain.groupby(rows.month).mean().to_numpy()
    fit = sm.OLS(monthly, np.ones(60)).fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    table = compared(good=GOOD, other=other)
    assert table["model", "against", "months", "observations"].rows() == [
        ("good", "other", 60, len(both)),
        ("other", "good", 60, len(both)),
    ]
    assert fit.tvalues[0] > 0
    assert table[f"{prefix}t_stat"].to_list() == pytest.approx(fit.tvalues[0] * np.array([1, -1]))
    assert table[f"{prefix}difference"][0] == pytest.approx(monthly.mean())


@pytest.mark.parametrize("prefix", ["", "cross_section_"])
def test_holm_counts_each_testable_pair_once(prefix):
    table = compared(a=GOOD, b=GOOD, c=noisy(0.004, 1), d=noisy(0.008, 2))
    tested = table.drop_nulls(f"{prefix}p_value")
    for half in (pl.col("model") < pl.col("against"), pl.col("model") > pl.col("against")):
        alone, adjusted = tested.filter(half)[f"{prefix}p_value", f"{prefix}holm_p_value"]
        assert len(alone) == 5
        assert adjusted.to_list() == pytest.approx(multipletests(alone, method="holm")[1])


EARLY = pl.col("month").dt.year() < 2006
UNTESTABLE = {
    "identical": GOOD,
    "rounded": GOOD.with_columns(FORECAST.cast(pl.Float32)),
    "twelve months": noisy(0.02, 1).filter(EARLY),
    "differs in twelve months": GOOD.with_columns(FORECAST * (1 + EARLY)),
    "no common rows": GOOD.with_columns(pl.col("month").dt.offset_by("10y")),
    "no rows": GOOD.clear(),
}


@pytest.mark.parametrize("case", UNTESTABLE)
def test_no_figure_is_given_without_evidence(case):
    table = compared(a=GOOD, b=UNTESTABLE[case]).select("^.*(t_stat|p_value)$")
    assert table.null_count().row(0) == (2,) * 6


def test_a_difference_of_level_is_none_of_the_cross_section():
    row = compared(a=GOOD, b=GOOD.with_columns(FORECAST + 0.05)).row(0, named=True)
    assert row["p_value"] < 0.01
    assert (row["cross_section_difference"], row["cross_section_t_stat"]) == (0, None)


def test_small_differences_are_still_tested_and_the_order_of_rows_is_nothing():
    other = noisy(1e-6, 1)
    table = compared(a=GOOD, b=other)
    assert table["t_stat"].null_count() == 0
    assert_frame_equal(table, compared(a=GOOD.reverse(), b=other), check_exact=True)


def test_one_model_has_an_empty_table_with_every_column():
    assert compared(a=GOOD).schema == compared(a=GOOD, b=GOOD).schema
    assert compared(a=GOOD).is_empty()


def test_the_cross_sectional_r2_is_pandas():
    rows = relative(GOOD.to_pandas().dropna())
    periods = [rows, *(part for _, part in rows.groupby(rows.month.dt.year))]
    expected = [1 - ((p.realised - p.forecast) ** 2).sum() / (p.realised**2).sum() for p in periods]
    shuffled = GOOD.sample(fraction=1, shuffle=True, seed=0)
    assert forecast_quality(shuffled)["r2_cross_section"].to_list() == pytest.approx(expected)
    assert forecast_quality(GOOD.clear()).is_empty()


def test_the_size_holds_on_two_years_where_the_normal_distribution_fails():
    raw, within, normal = rejections(24, 500, **WORLDS["Fat tails and volatility clusters"])
    assert 0.01 < min(raw, within) <= max(raw, within) < 0.06 < normal


def test_the_interval_covers_under_serial_correlation_and_agrees_with_the_p_value():
    samples = autoregression(np.random.default_rng(0), 0.5, (120, 1500)).T
    tests = [mean_test(values, np.arange(120)) for values in samples]
    missed = [not test.lower <= 0 <= test.upper for test in tests]
    assert missed == [test.p_value < 0.05 for test in tests]
    assert 0.02 < np.mean(missed) < 0.06 < np.mean([abs(test.t_stat) > 1.96 for test in tests])
