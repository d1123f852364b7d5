"""Whole backtests of degenerate markets, from files."""

import numpy as np
import polars as pl
import pytest
import yaml

from halfwidth.config.loading.load import load_config
from halfwidth.core.months import month_end
from halfwidth.workflows.next_month import run_next_month
from support.markets import FIRST, asset_names, factor_returns, messages
from support.runs import IN_PROCESS, run_in_process

MONTHS = [month_end(FIRST + step) for step in range(61)]
NAMES = asset_names(8).tolist()
PERCENT = """
from dataclasses import dataclass
import numpy as np
from halfwidth import Strategy

@dataclass(frozen=True)
class Percent(Strategy):
    def weights(self, view):
        return np.array([65.0] + [5.0] * 7)
"""


def write_config(folder, strategies, **sections):
    config = {
        "schedule": {"first_test": "2004-01", "validation_months": 0},
        "covariance": {"window_months": 36},
        "strategies": [{"name": name, **keys} for name, keys in strategies.items()],
        "evaluation": {"replicates": 199},
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config | sections))
    return folder / "config.yaml"


def write_equal_forecasts(folder, strategies):
    wide = pl.DataFrame(factor_returns(60, 8), NAMES).with_columns(month=pl.Series(MONTHS[:60]))
    panel = wide.unpivot(index="month", variable_name="asset", value_name="return")
    panel.write_csv(folder / "panel.csv")
    rows = [(month, name, 0.005) for month in MONTHS[48:] for name in NAMES]
    pl.DataFrame(rows, ["month", "asset", "forecast"], orient="row").write_csv(folder / "z.csv")
    data = {"path": "panel.csv", "returns": "excess"}
    return write_config(folder, strategies, data=data, forecasts="z.csv")


def warned(results):
    return [f["message"] for f in results.manifest["findings"] if f["level"] == "warning"]


@pytest.mark.parametrize("returns", ["raw", "excess"])
def test_a_frozen_price_is_named_and_left_out_of_the_covariance(tmp_path, returns):
    raw, rate = factor_returns(60, 8), np.linspace(0.1, 0.4, 60).round(2)
    raw[10:, 7] = 0
    prices = pl.DataFrame(50 * np.cumprod(1 + raw, axis=0), NAMES)
    prices.insert_column(0, pl.Series("date", MONTHS[:60])).write_csv(tmp_path / "prices.csv")
    factors = {"month": MONTHS[:60], "Mkt-RF": 100 * raw.mean(axis=1), "RF": rate}
    pl.DataFrame(factors).write_csv(tmp_path / "factors.csv")
    data = {"path": "prices.csv", "layout": "prices", "derive": True, "factors": "factors.csv"}
    config = write_config(
        tmp_path,
        {"EW": {"use": "ew"}, "GMVP": {"use": "gmvp"}, "MVE": {"use": "mve"}},
        data=data | {"returns": returns},
        model={"kind": "fourier"},
        intervals={"method": "analytic", "fourier_order": 1},
        covariance={"window_months": 36, "kind": "sample"},
    )
    results = run_in_process(config, tmp_path / "run")
    (stale,) = [message for message in warned(results) if "'A007'" in message]
    assert stale.startswith("GMVP, MVE: in 12 months, first in 2004-01, stale assets were left out")
    assert set(results.weights.filter(asset="A007")["strategy"]) == {"EW"}
    window = (raw - rate[:, None] / 100 * (returns == "raw"))[12:48, :7]
    expected = np.linalg.solve(np.cov(window.T), np.ones(7))
    expected *= 0.2 / (window @ expected).std(ddof=1) / np.sqrt(12)
    first = results.weights.filter(strategy="GMVP", month=MONTHS[48])
    np.testing.assert_allclose(first["weight"], expected, rtol=1e-6)


def test_equal_forecasts_leave_a_neutral_portfolio_in_cash_and_a_sort_with_a_warning(tmp_path):
    strategies = {
        "MVE": {"use": "mve", "constraints": {"dollar_neutral": True}},
        "LS": {"use": "decile_long_short", "groups": 4},
    }
    results = run_in_process(write_equal_forecasts(tmp_path, strategies), tmp_path / "run")
    assert not results.failures
    assert results.weights.filter(strategy="MVE").is_empty()
    assert results.metrics.filter(strategy="MVE").select("cash_months", "sharpe").row(0) == (
        12, None,
    )  # fmt: skip
    assert any(m.startswith("MVE: in 12 months") and "in cash" in m for m in warned(results))
    assert any(m.startswith("LS: ") and "ties chose up to 100%" in m for m in warned(results))


def test_a_plugins_leverage_and_ruin_are_told_in_a_run_a_rerun_and_a_forecast(tmp_path):
    (tmp_path / "mine.py").write_text(PERCENT)
    config = write_equal_forecasts(tmp_path, {"Mine": {"use": "mine.py:Percent"}})
    first, again = (run_in_process(config, tmp_path / name) for name in ("first", "again"))
    assert warned(first) == warned(again)
    coming = run_next_month(load_config(config), tmp_path / "next", IN_PROCESS)
    ruin = MONTHS[48 + np.argmax(factor_returns(60, 8)[48:] @ ([65] + [5] * 7) <= -1)]
    for told, last in ((warned(first), "2004-12"), (messages(coming.findings), "2005-01")):
        (leverage,) = [message for message in told if "absurd leverage" in message]
        for part in ("Mine", f"2004-01 to {last}", "100.0 times", "65.0 times, in 'A000'", "max_"):
            assert part in leverage
        assert sum(f"Mine lost 100% or more in {ruin:%Y-%m}" in message for message in told) == 1
