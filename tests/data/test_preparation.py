"""Ranks, derived characteristics, lags and imputation: their values, and that none looks ahead."""

import datetime as dt
import threading

import numpy as np
import polars as pl
import pytest
from scipy import stats

from halfwidth.core.errors import InputError
from halfwidth.core.months import month_end
from halfwidth.data import rank_table
from halfwidth.data.derive import DERIVED, derive
from halfwidth.data.impute import impute_conditional_mean
from halfwidth.data.ranks import monthly_ranks
from support import layouts
from support.layouts import load, targets
from support.studies import FIRST_MONTH, small_frame


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_ranks_are_scipys_average_ranks_over_the_count(dtype):
    random = np.random.default_rng(0)
    values = random.choice([-3e38, -2.5, -2, -1e-44, -0.0, 0.0, 1e-44, 1, 3e38], (60, 3))
    values = values.astype(dtype)
    values[random.random(values.shape) < 0.2] = np.nan
    ranks = monthly_ranks(values, np.repeat([5, 7], 30))
    for rows in (slice(30), slice(30, 60)):
        expected = stats.rankdata(values[rows], axis=0, nan_policy="omit")
        expected /= np.isfinite(values[rows]).sum(axis=0)
        np.testing.assert_allclose(ranks[rows], np.nan_to_num(expected, nan=0.5), rtol=1e-6)


def test_derived_characteristics_match_their_definitions():
    random = np.random.default_rng(0)
    returns, market = 0.05 * random.standard_normal((80, 2)), 0.04 * random.standard_normal(80)
    returns[65, 1] = np.nan
    values = derive(returns, market, 70, np.array([0, 1]), np.array([69, 69]))
    whole, gapped = (dict(zip(DERIVED, column, strict=True)) for column in values.T)
    past = returns[:70, 0]
    line = stats.linregress(market[10:70], past[-60:])
    residuals = past[-60:] - line.intercept - line.slope * market[10:70]
    expected = {
        "ret_1_0": past[-1],
        **{
            f"ret_{far}_{near}": np.prod(1 + past[-far:-near]) - 1
            for far, near in ((3, 1), (6, 1), (9, 1), (12, 1), (12, 7), (60, 12))
        },
        # The forecast is for month 70, so the same calendar month is 58, 46, and so on.
        "seas_1_1an": past[58],
        "seas_2_5an": past[[46, 34, 22, 10]].mean(),
        "rvol_12m": past[-12:].std(ddof=1),
        "beta_60m": line.slope,
        "ivol_capm_60m": residuals.std(ddof=2),
        "rskew_36m": stats.skew(past[-36:]),
        "age": 69,
    }
    assert whole == pytest.approx(expected)
    missing = {name for name, value in gapped.items() if np.isnan(value)}
    assert missing == {"ret_6_1", "ret_9_1", "ret_12_1", "rvol_12m"}


def tiny(values, returns=None):
    rows = [
        (asset, dt.date(2005, month, 28), (returns or {}).get((asset, month), 0.01), value)
        for asset, by_month in values.items()
        for month, value in by_month.items()
    ]
    return pl.DataFrame(rows, ["asset", "month", "return", "Value"], orient="row")


def test_a_lag_counts_calendar_months_and_not_rows():
    frame = tiny(
        {"A": {1: 9, 2: 1, 3: 0, 4: 0}, "B": {1: 5, 3: 9, 4: 9}, "C": {1: 1, 2: 5, 3: 5, 4: 5}}
    )
    panel = load("frame", frame, lags={"VALUE": 2}).panel
    ranks = dict(zip(targets(panel), np.asarray(panel.ranks)[:, 0].round(3).tolist(), strict=True))
    assert [ranks[asset, 200504] for asset in "ABC"] == pytest.approx([1, 0.667, 0.333])
    assert [ranks[asset, 200505] for asset in "ABC"] == pytest.approx([0.5, 0.5, 1])
    with pytest.raises(InputError, match="Did you mean 'value'"):
        load("frame", frame, lags={"valeu": 2})


def test_screens_on_age_and_on_bad_ticks():
    frame = tiny(
        {"A": dict.fromkeys([1, 2, 3, 4], 1), "B": dict.fromkeys([2, 3, 4], 2)}, {("A", 4): 7.0}
    )
    dataset = load("frame", frame, skip_first_months=2, max_return=5)
    assert targets(dataset.panel) == dict.fromkeys([("A", 200504), ("A", 200505), ("B", 200505)])
    assert "A 2005-04 +700%" in dataset.findings[0].message
    assert "4 rows dropped" in dataset.findings[1].message


def test_the_rate_of_the_returns_own_month_is_taken_off(tmp_path):
    frame, path = tiny({"A": dict.fromkeys([1, 2, 3], 1)}), tmp_path / "rate.csv"
    path.write_text("month,rf\n200501,0.001\n200502,0.002\n200503,0.003\n")
    panel = load("frame", frame, returns="raw", factors=str(path)).panel
    assert list(targets(panel).values()) == [0.008, 0.007, None]
    path.write_text("month,rf\n200501,0.001\n200503,0.003\n")
    with pytest.raises(InputError, match="first 2005-02"):
        load("frame", frame, returns="raw", factors=str(path))
    with pytest.raises(InputError, match="need a risk-free rate"):
        load("frame", frame, returns="raw")


def test_imputation_reaches_the_error_of_the_true_conditional_mean():
    """A is 0.8 times its last value and correlates 0.6 with B, in Gaussian 'ranks'."""
    random, months, assets = np.random.default_rng(0), 40, 1500
    first = random.standard_normal((months, assets))
    for month in range(1, months):
        first[month] = 0.8 * first[month - 1] + 0.6 * first[month]
    second = 0.6 * first + 0.8 * random.standard_normal((months, assets))
    truth = (0.5 + 0.1 * np.stack([first.ravel(), second.ravel()], axis=1)).astype("f4")
    month, asset = np.divmod(np.arange(months * assets), assets)
    hidden = (month % 2 == 1) & (month > 10) & (random.random(len(month)) < 0.2)
    ranks = truth.copy()
    ranks[hidden, 0] = np.nan
    impute_conditional_mean(ranks, month, asset)
    least = 0.1 / np.sqrt(1 / 0.6**2 + (0.6 / 0.8) ** 2)
    assert np.std(ranks[hidden, 0] - truth[hidden, 0]) == pytest.approx(least, rel=0.03)
    np.testing.assert_array_equal(ranks[~hidden], truth[~hidden])


@pytest.mark.parametrize("impute", ["median", "conditional_mean"])
@pytest.mark.parametrize("layout", ["panel", "jkp", "crsp", "gkx", "osap"])
def test_rewriting_the_future_moves_no_earlier_row(impute, layout, tmp_path):
    cut = FIRST_MONTH + 70
    frame = layouts.stock_frame(24, 90).with_row_index()
    frame = frame.with_columns(pl.when(pl.col("index") % 7 > 0).then("value")).drop("index")
    later = pl.col("month") >= month_end(cut)
    future = small_frame(30, 100, seed=1).filter(later, pl.col("asset") > "A004")
    future = future.with_columns(asset="10" + pl.col("asset").str.slice(1), rf=0.0)
    panels = []
    for each in (frame, pl.concat([frame.filter(~later), future])):
        keys = layouts.write_layout(layout, tmp_path, each) | {"features": layouts.FEATURES}
        panels.append(load(**keys, derive=True, impute=impute, lags={"quality": 3}).panel)
    one, other = panels
    known, earned = one.rows(range(cut + 1)), one.rows(range(cut))
    assert known == other.rows(range(cut + 1))
    np.testing.assert_array_equal(one.assets[one.asset[known]], other.assets[other.asset[known]])
    np.testing.assert_array_equal(one.ranks[known], other.ranks[known])
    np.testing.assert_array_equal(one.size[known], other.size[known])
    np.testing.assert_array_equal(one.target[earned], other.target[earned])
    assert not np.array_equal(one.ranks[known.stop :][:10], other.ranks[known.stop :][:10])
    assert ((one.ranks[:] > 0) & (one.ranks[:] <= 1)).all()


def test_ranking_in_blocks_and_groups_changes_nothing(monkeypatch):
    frame = small_frame(12, 40).sort("month", "asset")
    values = np.random.default_rng(0).integers(0, 20, (len(frame), 19)).astype(float)
    values[values == 0] = np.nan
    frame = frame.select("asset", "month", "return").hstack(pl.DataFrame(values))
    monkeypatch.setattr(rank_table, "_BLOCK_BYTES", 4000)
    panel = load("frame", frame.reverse()).panel
    np.testing.assert_array_equal(panel.ranks, monthly_ranks(values, panel.month))


def test_columns_leave_on_the_calling_thread():
    """Freed on a pool's thread, they stay in polars' allocator: 2 GB at the paper's size."""
    threads = []

    class Watched(dict):
        def pop(self, name):
            threads.append(threading.current_thread())
            return super().pop(name)

    features = Watched({f"x{at}": pl.Series([1.0, 2.0]) for at in range(9)})
    rank_table.rank_and_drop(features, [pl.Series([0, 1])] * 9, np.zeros(2, int), 0)
    assert threads == [threading.current_thread()] * 9
