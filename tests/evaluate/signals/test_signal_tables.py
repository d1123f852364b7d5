"""The signal's diagnostics against pandas, statsmodels and cases worked by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import yaml
from polars.testing import assert_frame_equal

from halfwidth import InputError
from halfwidth.config.loading.load import load_config
from halfwidth.evaluate.forecast_quality import forecast_quality
from halfwidth.evaluate.forecast_rows import ForecastRows
from halfwidth.evaluate.signals.tables import SIGNAL_TABLES, signal_tables
from halfwidth.pipeline.study import prepare
from support.runs import run_in_process
from support.signals import make_panel, ragged_forecasts
from support.studies import small_frame, write_study

FORECAST, NUMBER = pl.col("forecast"), pl.col("asset").str.slice(1).cast(int)
TIED = ragged_forecasts().with_columns(FORECAST.round(2), pl.col("realised").round(2))
FULL = ragged_forecasts(present=1)
KEPT = {
    "sector": {f"A{n}": ("Banks", "Mines", "Shops", "")[n % 4] for n in range(50)},
    "code": {f"A{n}": (45103010, 45103020, np.nan)[n % 3] for n in range(50)},
}


def tables_of(forecasts, panel=None, columns=None):
    panel = panel or make_panel(forecasts, KEPT)
    return signal_tables({"m": ForecastRows.of(forecasts, panel.assets)}, panel, columns)


def wide(forecasts, column):
    return forecasts.to_pandas().pivot(index="month", columns="asset", values=column)


def spearman(first, second):
    pairs = (pd.concat([first.loc[m], second.loc[m]], axis=1) for m in first.index)
    return np.array([pair.corr("spearman").iloc[0, 1] for pair in pairs])


def newey_west(series):
    series = np.asarray(series)[~np.isnan(series)]
    fit = sm.OLS(series, np.ones(len(series))).fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    return pytest.approx((fit.params[0], fit.bse[0]))


def test_deciles_are_pandas_quantiles_formed_before_any_return_is_known():
    rows = FULL.to_pandas()
    rows["decile"] = rows.groupby("month").forecast.transform(pd.qcut, 10, labels=False)
    rows = rows.dropna()
    means = rows.groupby(["month", "decile"])[["forecast", "realised"]].mean().unstack()
    relative = means.realised.sub(rows.groupby("month").realised.mean(), axis=0)
    tables = tables_of(FULL)
    deciles, summary = tables["signal_deciles"], tables["signal_summary"]
    assert deciles["forecast"].to_list() == pytest.approx(means.forecast.mean().tolist())
    for at in range(10):
        assert deciles["realised", "realised_se"].row(at) == newey_west(means.realised[at])
        assert deciles["relative", "relative_se"].row(at) == newey_west(relative[at])
    assert summary["spread", "spread_se"].row(0) == newey_west(
        means.realised[9] - means.realised[0]
    )


def test_tied_assets_are_shared_between_deciles():
    """Of 20 assets, one has a higher forecast: the top decile is it and 1/19 of each other."""
    month = FULL.filter(pl.col("month") == FULL["month"][0], NUMBER < 20)
    rows = month.with_columns(forecast=0.01 * (NUMBER == 0), realised=NUMBER / 100)
    earned = tables_of(rows)["signal_deciles"]["realised"].to_list()
    assert earned == pytest.approx([0.10] * 9 + [0.05])


def test_the_assets_names_and_the_order_of_rows_change_nothing():
    renamed = TIED.with_columns(asset=pl.format("A{}", 49 - NUMBER)).reverse()
    ours, theirs = tables_of(TIED), tables_of(renamed)
    for name in ("signal_summary", "signal_months", "signal_deciles", "signal_decay"):
        assert_frame_equal(ours[name], theirs[name])
    for name, table in tables_of(TIED.reverse()).items():
        assert_frame_equal(table, ours[name], check_exact=True)


NO_DECILES = {
    "constant": FULL.with_columns(forecast=0.01),
    "rounding": FULL.with_columns(forecast=0.01 + 1e-10 * pl.col("realised").fill_null(0)),
    "nine assets": FULL.filter(NUMBER < 9),
}


@pytest.mark.parametrize("case", NO_DECILES)
def test_no_spread_is_made_up(case):
    tables = tables_of(NO_DECILES[case])
    summary = tables["signal_summary"]["months", "spread", "top_replaced", "bottom_replaced"]
    assert summary.row(0) == (0, None, None, None)
    assert tables["signal_deciles"]["realised"].count() == 0
    for name in ("signal_decay", "signal_sizes", "signal_groups"):
        assert (tables[name]["rank_correlation"].count() > 0) == (case == "nine assets")


def test_decay_is_spearman_s_with_single_returns_up_to_the_test_s_end():
    panel, end = make_panel(TIED), TIED["month"].unique().sort()[-4]
    tested = TIED.filter(pl.col("month") <= end)
    tables = tables_of(tested, panel)
    forecast, returns = wide(tested, "forecast"), wide(tested, "realised")
    decay = tables["signal_decay"]
    assert decay["months"].to_list() == list(range(37, 25, -1))
    for ahead in (0, 1, 9):
        expected = newey_west(spearman(forecast, returns.shift(-ahead)))
        assert decay["rank_correlation", "rank_correlation_se"].row(ahead) == expected
    monthly = tables["signal_months"]["rank_correlation"].to_list()
    assert monthly == pytest.approx(spearman(forecast, returns))
    overall = forecast_quality(tested)["rank_correlation", "rank_correlation_t"].row(0)
    assert decay["rank_correlation", "rank_correlation_t"].row(0) == pytest.approx(overall)


def test_groups_are_spearman_s_within_each_and_leave_gaps_out():
    table = tables_of(TIED, columns=["Sector", "code"])["signal_groups"]
    assert table["group"].to_list() == ["Banks", "Mines", "Shops", "45103010", "45103020"]
    forecast, returns = wide(TIED, "forecast"), wide(TIED, "realised")
    for row in table.iter_rows(named=True):
        members = [a for a, group in KEPT[row["column"]].items() if str(group) == row["group"]]
        expected = newey_west(spearman(forecast[members], returns[members]))
        assert (row["rank_correlation"], row["rank_correlation_se"]) == expected
        assert row["assets"] == pytest.approx(returns[members].count(axis=1).mean())
    assert tables_of(TIED)["signal_groups"]["column"].unique().to_list() == ["sector"]


def test_size_groups_are_the_whole_panel_s_fifths():
    panel, large = make_panel(FULL), FULL.filter(NUMBER >= 30)
    table = tables_of(large, panel)["signal_sizes"]
    assert table["size_group"].to_list() == [4, 5]
    largest = FULL.filter(NUMBER >= 40)
    expected = newey_west(spearman(wide(largest, "forecast"), wide(largest, "realised")))
    assert table["rank_correlation", "rank_correlation_se"].row(1) == expected
    equal = replace(panel, size=np.ones(len(panel.month)))
    assert tables_of(FULL, equal)["signal_sizes"]["size_group"].to_list() == [3]
    assert tables_of(FULL, replace(panel, size=None))["signal_sizes"].is_empty()


def test_turnover_counts_new_members_and_never_bridges_a_gap():
    # Forty of the fifty assets each month, so that some enter and some leave.
    rows = FULL.filter((NUMBER + pl.col("month").dt.month()) % 5 > 0)
    forecast = wide(rows, "forecast")
    table = tables_of(rows)["signal_months"][1:]
    expected = spearman(forecast, forecast.shift())[1:]
    assert table["rank_autocorrelation"].to_list() == pytest.approx(expected)
    for column, rising in (("top_replaced", False), ("bottom_replaced", True)):
        inside = (forecast.rank(axis=1, ascending=rising) <= 4).to_numpy()
        assert table[column].to_list() == pytest.approx((inside[1:] & ~inside[:-1]).sum(axis=1) / 4)
    gaps = tables_of(rows.filter(pl.col("month").dt.month() % 2 == 0))["signal_summary"]
    assert gaps["rank_autocorrelation", "top_replaced"].row(0) == (None, None)


def study(folder, groups=None):
    frame = small_frame().with_columns(sector=pl.format("S{}", NUMBER % 2), price="size")
    sections = {
        "data": {"keep": ["sector", "price"]},
        "model": None,
        "strategies": [{"name": "EW", "use": "ew"}],
        "evaluation": {"signal_groups": groups, "replicates": 199},
    }
    config = yaml.safe_load(write_study(folder, frame, **sections).read_text())
    config["data"]["path"] = str(folder / "panel.parquet")
    return config | {"model": {"kind": "ridge"}, "intervals": {"method": "analytic"}}


@pytest.mark.parametrize(
    ("name", "said"), [("sectr", "Did you mean 'sector'"), ("price", "at most 100 groups")]
)
def test_a_bad_group_is_refused_before_training(tmp_path, name, said):
    with pytest.raises(InputError, match=said):
        prepare(load_config(study(tmp_path, [name])), None)


def test_a_table_of_a_model_s_forecasts_gets_that_model_s_figures(tmp_path):
    config = study(tmp_path)
    alone = run_in_process(config, tmp_path / "alone")
    groups = pl.read_csv(alone.folder / "tables" / "signal_groups.csv")
    assert groups["model", "group", "months"].rows() == [("ridge", "S0", 36), ("ridge", "S1", 36)]
    assert "model" not in alone.table("forecast_quality")
    assert alone.table("model_tests").is_empty()

    alone.forecasts["month", "asset", "forecast"].write_parquet(tmp_path / "mine.parquet")
    models = {"ridge": config.pop("model"), "mine": {"forecasts": str(tmp_path / "mine.parquet")}}
    both = run_in_process(config | {"models": models}, tmp_path / "both")
    for name in ("forecast_quality", *SIGNAL_TABLES):
        ours = alone.table(name).drop("model", "mean_se", strict=False)
        for model in models:
            assert_frame_equal(both.table(name).filter(model=model)[ours.columns], ours)
    assert both.table("model_tests")["months", "t_stat"].rows() == [(36, None)] * 2
