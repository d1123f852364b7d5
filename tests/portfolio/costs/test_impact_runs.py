"""Market impact and borrow fees from a config file to the run folder, and through the cache."""

import numpy as np
import polars as pl
import pytest

from support.runs import run_in_process
from support.studies import small_frame, write_study

FRAME = small_frame().with_columns(volume=21e8, daily_vol=0.02, fee=120.0)
IMPACT = "impact: {capital: 1e8, volume: volume, volatility: daily_vol}"


def run(folder, name, costs, frame=FRAME, **data):
    strategies = [{"name": "EW", "use": "ew"}, {"name": "MVE", "use": "mve"}]
    sections = {"model": {"kind": "ridge"}, "intervals": {"method": "analytic"}}
    config = write_study(folder, frame, data=data, strategies=strategies, **sections)
    config.write_text(f"{config.read_text()}costs: {{{costs}}}\n")
    return run_in_process(config, folder / "runs" / name)


@pytest.mark.parametrize("data", [{"features": None}, {"keep": ["volume", "daily_vol", "fee"]}])
def test_cost_columns_are_charged_and_train_nothing_again(tmp_path, data):
    free = run(tmp_path, "free", "", **data)
    paid = run(tmp_path, "paid", f"borrow_bps_column: fee, {IMPACT}", **data)
    assert "Training" in free.table("units")["stage"]
    assert set(paid.table("units")["stage"]) <= {"Portfolios"}
    assert paid.table("forecasts").equals(free.table("forecasts"))

    returns, weights = paid.table("returns"), paid.table("weights")
    month = returns["month"].min()
    bought = weights.filter(strategy="MVE", month=month)["weight"].abs().to_numpy()
    first = returns.filter(strategy="MVE", month=month)
    # The capital is one day's volume, so a trade's share of that volume is its weight.
    assert first["impact_cost"].item() == pytest.approx(0.02 * np.sum(bought**1.5))
    assert first["participation"].item() == pytest.approx(bought.max())
    assert returns["short_exposure"].max() > 0
    np.testing.assert_allclose(returns["borrow_cost"], 0.001 * returns["short_exposure"])
    net = free.table("returns")["net"] - returns["impact_cost"] - returns["borrow_cost"]
    np.testing.assert_allclose(returns["net"], net)


def test_a_file_with_other_volumes_is_not_served_from_the_cache(tmp_path):
    thin = run(tmp_path, "thin", IMPACT).table("returns")
    deep = run(tmp_path, "deep", IMPACT, FRAME.with_columns(pl.col("volume") * 4))
    assert thin["impact_cost"].min() > 0
    np.testing.assert_allclose(deep.table("returns")["impact_cost"], thin["impact_cost"] / 2)
