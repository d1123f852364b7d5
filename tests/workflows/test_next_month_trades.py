"""Next month's trades in money and shares, and what they cost."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from typer.testing import CliRunner

from halfwidth import InputError
from halfwidth.config.loading.load import load_config
from halfwidth.workflows.backtest import run_backtest
from halfwidth.workflows.next_month import AccountOptions, run_next_month
from halfwidth_jobs.main import build_app
from support.runs import IN_PROCESS
from support.studies import small_frame, write_study

LAST, NEXT = dt.date(1998, 6, 30), dt.date(1998, 7, 31)
NUMBER = pl.col("asset").str.slice(1).cast(pl.Int64)
FRAME = small_frame().with_columns(
    volume=2e8 * pl.col("size"),
    daily=0.01 + NUMBER / 1000,
    bps=5.0 + NUMBER,
    fee=30.0 + 10 * NUMBER,
    close=10.0 + NUMBER + pl.col("month").dt.month(),
    industry=pl.format("I{}", NUMBER % 3),
)
DATA = {"keep": ["close", "industry"]}
FOUR = FRAME.filter(pl.col("asset").is_in(["A001", "A002", "A004", "A005"]))
PRICES = "asset,price\nA001,30\nA002,70\nA004,110\nA005,9\n"
OPTIMISERS = [
    {"name": "MVE", "use": "mve"},
    {"name": "Careful", "use": "ua_mv", "confidence": 0.1, "cost_aware": True},
    {"name": "Small", "use": "mve", "constraints": {"max_participation": 0.02}},
    {"name": "Neutral", "use": "mve", "constraints": {"neutral_to": ["industry"]}},
]


def costs(capital):
    impact = {"capital": capital, "volume": "volume", "volatility": "daily"}
    return {"trade_bps_column": "bps", "borrow_bps_column": "fee", "impact": impact}


def study(folder, frame, **sections):
    usual = {"data": DATA, "strategies": [{"name": "EW", "use": "ew"}]}
    usual |= {"model": {"kind": "fourier"}, "intervals": {"method": "analytic"}}
    return write_study(folder, frame, **usual | sections)


def forecast(folder, holdings=None, prices=None, frame=FOUR, sections=None, **options):
    config = load_config(study(folder, frame.filter(pl.col("month") < NEXT), **sections or {}))
    paths = {"held.csv": holdings, "prices.csv": prices}
    for name, text in paths.items():
        (folder / name).write_text(text or "")
    held, priced = (text and folder / name for name, text in paths.items())
    account = AccountOptions(prices=priced, **options)
    return run_next_month(config, folder / "next", IN_PROCESS, held, True, options=account)


def warnings(result):
    return " ".join(each.message for each in result.findings if each.level == "warning")


def test_a_worked_example_in_shares(tmp_path):
    held = "asset,shares\nA001,100\nA002,-10\nA004,20.5\n=OLD(),7.25\nCash,5300\n"
    flat = {"costs": {"trade_bps": 10}}
    result = forecast(tmp_path, held, f"{PRICES}=OLD(),20\n", sections=flat)
    trades = pl.read_csv(result.folder / "trades.csv")
    # 145 + 3,000 − 700 + 2,255 + 5,300 is 10,000, so 2,500 goes in each of four.
    expected = {
        "asset": ["'=OLD()", "A001", "A002", "A004", "A005"],
        "current": [0.0145, 0.3, -0.07, 0.2255, 0],
        "trade_money": [-145, -500, 3200, 245, 2500],
        "current_shares": [7.25, 100, -10, 20.5, 0],
        "trade_shares": [-7.25, -17, 46, 2, 278],
        "target_shares": [0, 83, 36, 22.5, 278],
        "rounded": [0, 0.249, 0.252, 0.2475, 0.2502],
        "cost_money": [0.145, 0.5, 3.2, 0.245, 2.5],
    }
    for name, values in expected.items():
        assert trades[name].to_list() == pytest.approx(values), name
    totals = result.tables["portfolios"].select(
        "capital", "orders", "bought_money", "sold_money", "cash_money", "rounding"
    )
    assert totals.row(0) == pytest.approx((10_000, 5, 5942, 655, 13 - 6.59, 0.0057))


def test_weights_money_and_shares_give_the_same_orders(tmp_path):
    files = {
        "asset,weight\nA001,0.3\nA002,-0.07\n": {"capital": 1e4},
        "asset,money\nA001,3000\nA002,-700\nCash,7700\n": {},
        "asset,shares\nA001,100\nA002,-10\n": {"capital": 1e4},
        "asset,amount\nA001,100\nA002,-10\nCash,7700\n": {"holdings_in": "shares"},
    }
    first, *others = (forecast(tmp_path, x, PRICES, **k).tables["trades"] for x, k in files.items())
    assert first["trade_shares"].to_list() == [-17, 46, 23, 278]
    for other in others:
        assert_frame_equal(other, first)


def test_a_position_without_its_shares_is_valued_by_its_money_and_named(tmp_path):
    held = "asset,shares,value\nA001,100,2990\nA002,,710\nBUST,40,0\nCash,,290\n"
    result = forecast(tmp_path, held, PRICES)
    assert result.tables["portfolios"]["capital"].item() == 4000
    assert result.tables["trades"]["trade_shares"].to_list() == [-67, 4, 9, 111, -40]
    assert "you hold of A002 are worked out" in warnings(result)


def test_weights_without_a_capital_have_no_further_columns(tmp_path):
    trades = forecast(tmp_path, "asset,weight,price\nA001,0.3,30\n").tables["trades"]
    assert trades.columns == ["strategy", "month", "asset", "current", "target", "trade"]


@pytest.mark.parametrize("risk", ["ledoit_wolf", "characteristics"])
def test_targets_and_costs_are_the_backtests_at_the_capital_given(tmp_path, risk):
    capital, keys = 3e7, {"strategies": OPTIMISERS, "covariance": {"kind": risk}}
    keys["schedule"] = {"first_test": "1998-03", "last_test": "1998-07"}
    config = load_config(study(tmp_path / "whole", FRAME, costs=costs(capital), **keys))
    run = run_backtest(config, tmp_path / "run", cluster=IN_PROCESS, track=False, quiet=True)
    assert not run.failures
    keys["costs"] = costs(1e3)
    for name in run.metrics["strategy"]:
        gross = run.returns.filter(strategy=name, month=LAST)["gross"].item()
        drifted = (
            run.weights.filter(strategy=name, month=LAST)
            .join(FRAME, on=["month", "asset"], how="left")
            .select("asset", money=capital * pl.col("weight") * (1 + pl.col("return").fill_null(0)))
            .with_columns(pl.col("money") / (1 + gross))
        )
        held = f"{drifted.write_csv()}Cash,{capital - drifted['money'].sum()}\n"
        tables = forecast(tmp_path, held, frame=FRAME, sections=keys).tables
        weights = run.weights.filter(strategy=name, month=NEXT)
        assert_frame_equal(tables["weights"].filter(strategy=name), weights, abs_tol=1e-7)
        ledger = run.returns.filter(strategy=name, month=NEXT).row(0, named=True)
        trades = tables["trades"].filter(strategy=name)
        for cost in ("trading_cost", "impact_cost", "borrow_cost"):
            assert ledger[cost] > 0
            assert trades[f"{cost}_money"].sum() == pytest.approx(capital * ledger[cost], rel=1e-6)
        assert trades["participation"].max() == pytest.approx(ledger["participation"], rel=1e-6)
        if name == "Small":
            assert trades["participation"].max() == pytest.approx(0.02)
        if name == "Neutral":
            groups = trades.group_by(NUMBER % 3).agg(pl.sum("target"))
            assert groups["target"].to_list() == pytest.approx([0, 0, 0], abs=1e-8)


def test_impact_follows_the_square_root_law_at_the_flags_capital(tmp_path):
    result = forecast(tmp_path, sections={"costs": costs(1e3)}, capital=4e8)
    known = FOUR.filter(month=LAST).sort("asset")
    share = 1e8 / (known["volume"].to_numpy() / 21)
    trades = result.tables["trades"]
    np.testing.assert_allclose(trades["participation"], share, rtol=1e-6)
    np.testing.assert_allclose(trades["impact_cost_money"], 1e8 * known["daily"] * share**0.5, 1e-6)
    assert "next month's trades are over 25%" in warnings(result)


def test_assets_that_the_data_lacks_or_has_lost_are_sold_at_a_cost(tmp_path):
    gone = FRAME.filter(pl.col("asset") == "A007", pl.col("month") < dt.date(1998, 1, 1))
    held = "asset,weight\nA007,0.2\nX,0.09\nY,-0.16\n"
    result = forecast(tmp_path, held, frame=pl.concat([FOUR, gone]), sections={"costs": costs(1e6)})
    assert "for the holdings A007, which have left it" in warnings(result)
    impact = dict(result.tables["trades"].select("asset", "impact_cost_money").rows())
    last = gone.row(-1, named=True)
    assert impact["A007"] == pytest.approx(2e5 * last["daily"] * (2e5 * 21 / last["volume"]) ** 0.5)
    known = FOUR.filter(month=LAST)
    worst = np.quantile(known["daily"] / (known["volume"] / 21).sqrt(), 0.9)
    assert impact["X"] + impact["Y"] == pytest.approx(worst * 2.5e5**1.5)


def test_rounding_never_turns_a_long_target_into_a_short(tmp_path):
    held = "asset,shares,price\nA001,0.9,1000\nCash,100,\n"
    result = forecast(tmp_path, held)
    assert result.tables["trades"]["trade_shares"].to_list() == [-0.9, None, None, None]
    assert "no price for 3 of the assets" in warnings(result)
    assert "whole shares miss the target weights" in warnings(result)


def test_a_strategy_that_rests_or_stays_in_cash_has_no_orders(tmp_path):
    resting = {"strategies": [{"name": "Rare", "use": "ew", "rebalance_months": 4}]}
    for held in ("asset,money\nA001,3015\nCash,500\n", "asset,money\nCash,3515\n"):
        totals = forecast(tmp_path, held, PRICES, sections=resting).tables["portfolios"]
        assert totals.select("capital", "orders", "cost_money").row(0) == (3515, 0, 0)
    assert totals["cash_money"].item() == 3515


def test_a_kept_column_gives_the_last_months_prices_with_a_warning(tmp_path):
    result = forecast(tmp_path, capital=1e4, price_column="Close")
    assert result.tables["trades"]["price"].to_list() == [17, 18, 20, 21]
    assert "adjusted for later splits" in warnings(result)
    lagged = {"data": DATA | {"lags": {"close": 1}}}
    with pytest.raises(InputError, match="an old price"):
        forecast(tmp_path, sections=lagged, capital=1e4, price_column="close")


@pytest.mark.parametrize(
    ("held", "keys", "capital", "warning"),
    [
        ("A001,3000", {}, 3000, "taken to be their value, 3,000"),
        ("A001,3000", {"capital": 2000}, 2000, "cash is taken to be -1,000"),
        ("A001,3000", {"sections": {"costs": costs(1e6)}}, 1e6, "cash is taken to be 997,000"),
        ("A001,3000\nCASH,500", {"frame": FRAME.with_columns(
            pl.col("asset").replace("A002", "CASH"))}, 3500, "call it 'Cash balance'"),
    ],
)  # fmt: skip
def test_a_capital_that_is_inferred_is_said(tmp_path, held, keys, capital, warning):
    result = forecast(tmp_path, f"asset,money\n{held}\n", **keys)
    assert result.tables["portfolios"]["capital"].item() == capital
    assert warning in warnings(result)


@pytest.mark.parametrize(
    ("held", "keys", "message"),
    [
        ("asset,money\nA001,3000\nCash,500\n", {"capital": 5000}, "worth 3,500.*is 5,000"),
        ("asset,money\nA001,3000\nA002,-500\n", {}, "with short positions"),
        ("asset,money\nA001,3000\nCash,-3500\n", {}, "cannot rest on a capital of -500"),
        ("asset,money\nA001,3000\n", {"capital": 10}, "cannot rest on a capital of 10"),
        ("asset,money\nA001,300\nSubtotal,300\nA002,900\n", {}, "count twice"),
        ("asset,shares\nA001,5\n", {}, "A001 have no price"),
        ("asset,shares,price\nA001,5,0\nA002,5,-3\n", {}, "A001, A002 have no price"),
        ("asset,weight\nA001,0.5\n", {"prices": PRICES}, "Give --capital"),
        (None, {"capital": float("nan")}, "above 0"),
        (None, {"capital": 0}, "above 0"),
        (None, {"holdings_in": "lots"}, "weight, shares or money"),
        (None, {"holdings_in": "money"}, "which is not given"),
        (None, {"capital": 1e4, "price_column": "open"}, "not in data.keep"),
        (None, {"capital": 1e4, "price_column": "industry"}, "holds text"),
    ],
)
def test_an_account_that_cannot_be_valued_is_refused(tmp_path, held, keys, message):
    with pytest.raises(InputError, match=message):
        forecast(tmp_path, held, **keys)
    assert not (tmp_path / "next").exists()


def test_the_command_prints_the_totals(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study(tmp_path, FOUR.filter(pl.col("month") < NEXT), costs={"trade_bps": 100})
    (tmp_path / "held.csv").write_text("asset,position\nA001,100\n")
    (tmp_path / "prices.csv").write_text(PRICES.replace("price", "bid"))
    flags = "--holdings held.csv --holdings-in shares --capital 1e4 --prices prices.csv"
    command = f"forecast config.yaml {flags} --price-column bid --workers 1"
    said = CliRunner().invoke(build_app(), command.split(), catch_exceptions=False).stdout
    words = " ".join(said.split())
    assert "at a capital of 10,000" in words
    assert "EW 4 7,552 510 -122 0.62%" in words
    assert "EW 80 0 0 80 0.80%" in words
