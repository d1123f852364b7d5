"""A held-out scale and the calibration rest on earlier test months, which holdings do not tell."""

import datetime as dt

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import InputError
from halfwidth.workflows.next_month import run_next_month
from support.runs import IN_PROCESS, run_in_process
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
    weights = run_next_month(config, tmp_path / "next", IN_PROCESS, path).tables["weights"]
    assert weights["strategy"].n_unique() == 3
    assert_frame_equal(weights, backtest.weights.filter(month=month), rel_tol=0, abs_tol=1e-10)


FRAGILE = """
from dataclasses import dataclass
from halfwidth import Strategy

@dataclass(frozen=True)
class Fragile(Strategy):
    def weights(self, view):
        assert f"{view.month:%Y-%m}" != "1997-03"
        return view.forecast / abs(view.forecast).sum()
"""


def test_holdings_give_targets_though_a_strategy_failed_in_an_earlier_month(tmp_path):
    (held := tmp_path / "held.csv").write_text("asset,weight\nA001,0.5\n")
    (tmp_path / "mine.py").write_text(FRAGILE)
    rules = [{"name": "EW", "use": "ew"}, {"name": "Mine", "use": "mine.py:Fragile"}]
    config = load_config(write_study(tmp_path, strategies=rules))
    without = run_next_month(config, tmp_path / "without", IN_PROCESS)
    result = run_next_month(config, tmp_path / "with", IN_PROCESS, held)
    assert (len(without.failures), result.failures) == (1, [])
    equal, mine = result.tables["portfolios"].to_dicts()
    assert equal["calibrated"] == without.tables["portfolios"]["calibrated"][0] != equal["expected"]
    assert mine["calibrated"] == mine["expected"]
    assert any("Mine failed in 1997-03" in each.message for each in result.findings)


def test_a_held_out_scale_is_refused_where_the_earlier_months_cannot_be_run(tmp_path):
    (held := tmp_path / "held.csv").write_text("asset,weight\nA001,0.5\n")
    rules = [{"name": "MVE", "use": "mve", "scale": "held_out"}]
    schedule = {"first_test": "1980-01"}
    config = load_config(write_study(tmp_path, strategies=rules, schedule=schedule))
    with pytest.raises(InputError, match="first_test: 1980-01"):
        run_next_month(config, tmp_path / "out", IN_PROCESS, held)
