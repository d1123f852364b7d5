"""A held-out scale rests on every earlier test month, which holdings do not tell."""

import datetime as dt

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from halfwidth.config.loading.load import load_config
from halfwidth.workflows.next_month import run_next_month
from support.markets import InProcess
from support.runs import run_in_process
from support.studies import small_frame, write_study

SECTIONS = {
    "model": {"kind": "fourier"},
    "strategies": [
        {"name": "MVE", "use": "mve", "scale": "held_out"},
        {"name": "UA", "use": "ua_mv", "confidence": 0.25, "scale": "held_out"},
        {"name": "Rare", "use": "gmvp", "rebalance_months": 3, "scale": "held_out"},
    ],
}


@pytest.mark.parametrize("holdings", [None, "asset,weight\nA001,0.5\n"], ids=["cash", "holdings"])
def test_next_month_has_the_backtests_scale(tmp_path, holdings):
    month, path = dt.date(1998, 7, 31), holdings and tmp_path / "held.csv"
    if holdings:
        path.write_text(holdings)
    backtest = run_in_process(write_study(tmp_path / "whole", **SECTIONS), tmp_path / "whole/run")
    frame = small_frame().filter(pl.col("month") < month)
    config = load_config(write_study(tmp_path, frame, **SECTIONS))
    weights = run_next_month(config, tmp_path / "next", InProcess(), path).tables["weights"]
    assert weights["strategy"].n_unique() == 3
    assert_frame_equal(weights, backtest.weights.filter(month=month), rel_tol=0, abs_tol=1e-10)
