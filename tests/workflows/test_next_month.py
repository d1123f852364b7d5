"""``halfwidth forecast`` on data cut at m gives what the backtest held in m + 1."""

import datetime as dt

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from halfwidth import InputError, open_run
from halfwidth.config.loading.load import load_config
from halfwidth.core.plugins import registered
from halfwidth.portfolio.calibrated import CALIBRATED
from halfwidth.report.rewrite import rewrite_report
from halfwidth.workflows.backtest import run_backtest
from halfwidth.workflows.next_month import print_next_month, run_next_month
from support.rules import use
from support.runs import IN_PROCESS
from support.studies import small_config, small_frame, write_study

SECTIONS = {
    "costs": {"trade_bps": 20},
    "universes": {"large": {"largest": 10, "history_months": 48}},
    "strategies": [
        *small_config()["strategies"],
        {"name": "Careful", "use": "ua_mv", "cost_aware": True, "universe": "large"},
        {"name": "Slow", "use": "mve", "constraints": {"max_turnover": 1.5}},
        {"name": "State", **use("Smoothed")},
        {"name": "Record", **use("AfterALoss")},
        {"name": "Rare", "use": "mve", "rebalance_months": 4},
    ],
}


@pytest.fixture(scope="module")
def backtest(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    config = load_config(write_study(folder, **SECTIONS))
    return run_backtest(config, folder / "run", cluster=IN_PROCESS, track=False, quiet=True)


def forecast(folder, month, holdings=None, **keys):
    """From the data before ``month``, with a cache of its own."""
    frame = small_frame().filter(pl.col("month") < month)
    config = load_config(write_study(folder, frame, **SECTIONS))
    if holdings is not None:
        (folder / "held.csv").write_text(holdings)
        keys["holdings"] = folder / "held.csv"
    return run_next_month(config, folder / "next", IN_PROCESS, **keys)


@pytest.mark.parametrize(
    "month",
    [dt.date(1997, 1, 31), dt.date(1998, 1, 31), dt.date(1998, 7, 31)],
    ids=["first test month", "month of a refit", "between refits"],
)
def test_cutting_the_data_gives_the_backtests_weights(backtest, tmp_path, month):
    result = forecast(tmp_path, month)
    assert not result.failures
    assert result.tables["weights"]["strategy"].n_unique() >= 5
    for name, whole in (
        ("weights", "weights"),
        ("forecasts", "forecasts"),
        ("portfolios", "returns"),
    ):
        written = pl.read_parquet(result.folder / f"{name}.parquet")
        expected = backtest.table(whole).filter(month=month)
        columns = [column for column in written.columns if column in expected.columns]
        assert_frame_equal(written[columns], expected[columns], rel_tol=0, abs_tol=1e-10)


@pytest.mark.parametrize("name", ["Careful", "State", "Record", "Rare"])
def test_the_backtests_own_holdings_give_its_weights_and_turnover(backtest, tmp_path, name):
    before, month = dt.date(1998, 6, 30), dt.date(1998, 7, 31)
    gross = backtest.returns.filter(strategy=name, month=before)["gross"].item()
    growth = (1 + pl.col("return").fill_null(0)) / (1 + gross)
    drifted = (
        backtest.weights.filter(strategy=name, month=before)
        .join(small_frame(), on=["month", "asset"], how="left")
        .select("asset", pl.col("weight") * growth)
    )
    tables = forecast(tmp_path, month, drifted.write_csv()).tables
    expected = backtest.weights.filter(strategy=name, month=month)
    assert_frame_equal(tables["weights"].filter(strategy=name), expected, abs_tol=1e-10)
    turnover = backtest.returns.filter(strategy=name, month=month)["turnover"].item()
    assert tables["trades"].filter(strategy=name)["trade"].abs().sum() == pytest.approx(turnover)
    figures = backtest.returns.filter(strategy=name, month=month).select(CALIBRATED)
    assert_frame_equal(tables["portfolios"].filter(strategy=name).select(CALIBRATED), figures)


def test_holdings_leave_the_calibrated_figure_as_it_is(tmp_path, capsys):
    month, plain = dt.date(1998, 7, 31), {"strategies": [{"name": "MVE", "use": "mve"}]}
    config = load_config(
        write_study(tmp_path, small_frame().filter(pl.col("month") < month), **plain)
    )
    (tmp_path / "held.csv").write_text("asset,weight\nA001,0.5\n")
    result = run_next_month(config, tmp_path / "with", IN_PROCESS, tmp_path / "held.csv")
    without = run_next_month(config, tmp_path / "without", IN_PROCESS).tables["portfolios"]
    written = pl.read_csv(result.folder / "portfolios.csv")
    assert_frame_equal(written.select(CALIBRATED), without.select(CALIBRATED), check_exact=True)
    print_next_month(result)
    said = capsys.readouterr()
    calibrated, raw = (f"{written[column].item():.2%}" for column in ("calibrated", "expected"))
    assert said.out.index(calibrated) < said.out.index(raw)
    assert "to learn from" not in said.err


def test_trades_sell_what_the_data_lacks(tmp_path, capsys):
    result = forecast(tmp_path, dt.date(1997, 3, 31), "ticker,weight\nA001,50%\n=GONE(),25%\n")
    trades = pl.read_csv(result.folder / "trades.csv").filter(strategy="EW")
    by_asset, equal = dict(trades.select("asset", "trade").rows()), trades["target"].max()
    assert (by_asset["'=GONE()"], by_asset["A001"]) == pytest.approx((-0.25, equal - 0.5))
    turnover = result.tables["portfolios"].filter(strategy="EW")["turnover"].item()
    assert turnover == pytest.approx(trades["trade"].abs().sum())
    print_next_month(result)
    said = capsys.readouterr()
    assert "Targets for 1997-03" in said.out
    assert "1 of the holdings are not in the data" in said.err
    assert "fewer than 6 invested months to learn from" in " ".join(said.err.split())


def test_another_months_orders_are_not_replaced_unasked(tmp_path):
    forecast(tmp_path, dt.date(1997, 1, 31))
    with pytest.raises(InputError, match="--overwrite"):
        forecast(tmp_path, dt.date(1997, 2, 28))
    result = forecast(tmp_path, dt.date(1997, 2, 28), overwrite=True)
    assert set(pl.read_csv(result.folder / "weights.csv")["month"]) == {"1997-02-28"}
    with pytest.raises(InputError, match="holds no backtest"):
        rewrite_report(open_run(result.folder))


def test_data_that_ends_before_the_schedule_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"schedule\.first_test.*1996-06"):
        forecast(tmp_path, dt.date(1996, 6, 30))


def test_a_users_own_table_feeds_the_backtest_and_next_month_alike(backtest, tmp_path):
    month = dt.date(1999, 12, 31)
    backtest.forecasts.select("month", "asset", "forecast", "se").write_csv(tmp_path / "mine.csv")
    every = [{"name": use, "use": use} for use in registered("halfwidth.strategies")]
    keys = SECTIONS | {"forecasts": "mine.csv", "strategies": SECTIONS["strategies"] + every}
    config = load_config(write_study(tmp_path, **keys))
    given = run_backtest(config, tmp_path / "run", cluster=IN_PROCESS, track=False, quiet=True)
    assert [failure["strategy"] for failure in given.failures] == ["risk_sensitive"]
    assert given.metrics.height == len(keys["strategies"]) - 1
    assert_frame_equal(given.weights.head(backtest.weights.height), backtest.weights)

    config = load_config(
        write_study(tmp_path, small_frame().filter(pl.col("month") < month), **keys)
    )
    weights = run_next_month(config, tmp_path / "next", IN_PROCESS).tables["weights"]
    assert_frame_equal(weights, given.weights.filter(month=month))
