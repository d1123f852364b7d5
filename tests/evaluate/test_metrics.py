"""Worked examples."""

import datetime as dt
from math import sqrt

import numpy as np
import polars as pl
import pytest
from scipy.stats import spearmanr

from halfwidth.evaluate.forecast_quality import forecast_quality
from halfwidth.evaluate.metrics import cost_curve, metrics_table, ruin_findings
from support.finished_run import make_forecasts, make_ledger


def metrics(gross, **keys):
    return metrics_table({"S": make_ledger("S", gross, **keys)}).row(0, named=True)


def test_four_months():
    row = metrics([0.10, -0.05, -0.10, 0.13])
    deviation = sqrt((0.08**2 + 0.07**2 + 0.12**2 + 0.11**2) / 3)
    expected = {
        "mean": 0.24,
        "volatility": deviation * sqrt(12),
        "sharpe": 0.02 / deviation * sqrt(12),
        "sortino": 0.02 / sqrt((0.05**2 + 0.10**2) / 4) * sqrt(12),
        "max_drawdown": 1 - 0.95 * 0.90,
        "best_month": 0.13,
        "worst_month": -0.10,
        "final_wealth": 1.1 * 0.95 * 0.9 * 1.13,
    }
    assert {key: row[key] for key in expected} == pytest.approx(expected)


def test_a_loss_in_the_first_month_is_a_drawdown():
    assert metrics([-0.2, 0.5, -0.1])["max_drawdown"] == pytest.approx(0.2)


def test_ruin_is_final_and_flagged():
    table = metrics_table({"S": make_ledger("S", [0.1, -1.5, -2.0, 0.3])})
    assert table.select("max_drawdown", "final_wealth", "ruin_month").row(0) == (
        1.0, 0.0, dt.date(2005, 2, 28),
    )  # fmt: skip
    assert "2005-02" in ruin_findings(table)[0].message
    assert metrics([-1.0, 0.1])["ruined"]


def test_cash_has_no_ratios():
    row = metrics([0.0] * 5, turnover=0.0, held=0)
    assert [row[key] for key in ("sharpe", "sortino", "break_even_bps")] == [None] * 3
    assert (row["cash_months"], row["max_drawdown"]) == (5, 0)


def test_the_break_even_cost_leaves_a_mean_of_zero():
    keys = {"turnover": np.array([1.0, 0.2]), "trade_bps": 10, "borrow_cost": 0.001}
    row = metrics([0.03, -0.01], **keys)
    assert row["break_even_bps"] == pytest.approx(150)
    assert (row["gross_mean"], row["mean"]) == pytest.approx((0.12, 12 * (0.009 - 0.0006)))
    curve = cost_curve({"S": make_ledger("S", [0.03, -0.01], **keys)}, [150, 10])
    assert curve["mean"].to_list() == pytest.approx([row["mean"], 0])


def test_forecast_quality_matches_numpy_and_scipy():
    unknown = pl.when(pl.col("asset") != "A0").then("realised")
    forecasts = make_forecasts(30).with_columns(unknown)
    known = forecasts.drop_nulls()
    y, z = known["realised"].to_numpy(), known["forecast"].to_numpy()
    ranks = [spearmanr(m["forecast"], m["realised"])[0] for m in known.partition_by("month")]
    table = forecast_quality(forecasts)
    error = np.sum((y - z) ** 2)
    expected = 1 - error / np.sum(y**2), 1 - error / np.sum((y - 0.005) ** 2), np.mean(ranks)
    assert table.select("r2_zero", "r2_historical_mean", "rank_correlation").row(0) == (
        pytest.approx(expected)
    )
    assert table["period"].to_list() == ["all", "2005", "2006", "2007"]
