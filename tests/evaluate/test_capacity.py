"""Worked examples of capacity."""

import numpy as np
import polars as pl
import pytest

from halfwidth.config.evaluation import CapacityConfig
from halfwidth.evaluate.capacity import NEGLIGIBLE, assess_capacity
from halfwidth.evaluate.metrics import cost_curve, metrics_table
from support.finished_run import make_config, make_ledger


def ledger(gross=0.02, impact=0.003, trade_bps=10):
    """Two months, with these means. Each pays 0.001 in borrow fees and turns over 100%."""
    gross, impact = gross + np.array([0.02, -0.02]), impact * np.array([1.5, 0.5])
    table = make_ledger("S", gross, 1.0, trade_bps, borrow_cost=0.001, participation=0.01)
    return table.with_columns(impact_cost=impact, net=pl.col("net") - impact)


def test_with_fixed_weights_four_times_the_capital_pays_twice_the_impact():
    found = assess_capacity({"S": ledger(impact=0.002)}, 1e6, [4e6, 16e6], {})
    net = [0.04 - 0.002 - 0.006, -0.002 - 0.002]
    sharpe = np.mean(net) / np.std(net, ddof=1) * 12**0.5
    assert found.table.row(0) == pytest.approx(("S", 4e6, 12 * 0.014, sharpe, 0.24, False, 0.24))
    assert found.half_gone["S"] == pytest.approx(16e6)  # 0.002 × 4 = 0.01 − 0.002
    assert found.table["mean"][1] == pytest.approx(0.12)
    assert not found.findings  # the largest trade takes 16% of the volume


def test_a_capacity_that_needs_more_than_a_quarter_of_the_volume_is_called_an_extrapolation():
    ledgers = {"S": ledger(impact=0.002), "T": ledger(impact=0.001)}
    (finding,) = assess_capacity(ledgers, 1e6, [1e6], {}).findings
    assert finding.message.startswith("The capacity of T is an extrapolation")


@pytest.mark.parametrize(
    ("keys", "capacity"),
    [({"gross": -0.01}, None), ({"gross": 0}, None), ({"impact": 0}, None), ({"trade_bps": 95}, 0)],
)
@pytest.mark.parametrize("is_rerun", [False, True])
def test_the_edges(keys, capacity, is_rerun):
    reruns = {"S": dict.fromkeys((NEGLIGIBLE, 1e6), ledger(**keys))} if is_rerun else {}
    assert assess_capacity({"S": ledger(**keys)}, 1e6, [1e6], reruns).half_gone == {"S": capacity}


def test_a_strategy_that_is_run_again_is_held_to_its_gross_mean_at_a_negligible_capital():
    # Net means of 0.017, 0.012 and 0.004 cross 0.01 a quarter of the way from 1e6 to 1e10.
    again = {1e5: ledger(0.019, 0), 1e6: ledger(0.016, 0.002), 1e10: ledger(0.007, 0.001)}
    assert assess_capacity({"S": again[1e6]}, 1e6, [1e6], {"S": again}).half_gone == {"S": None}
    again[NEGLIGIBLE] = ledger(0.02, 0)
    found = assess_capacity({"S": again[1e6]}, 1e6, [1e5, 1e6, 1e8, 1e10], {"S": again})
    assert found.half_gone["S"] == pytest.approx(1e7)
    assert found.table["mean"].to_list() == pytest.approx([0.204, 0.144, None, 0.048])
    assert found.table["gross_mean"].to_list() == pytest.approx([0.228, 0.192, None, 0.084])
    assert found.table["reoptimised"].all()
    assert found.table["gross_without_impact"].to_list() == pytest.approx([0.24] * 4)
    assert "half of 24.0% a year" in found.findings[0].message


@pytest.mark.parametrize(("impact", "advice"), [(0.001, "Add a larger"), (0.009, "Add a smaller")])
def test_capacity_is_not_guessed_outside_the_grid(impact, advice):
    again = dict.fromkeys((NEGLIGIBLE, 1e6, 1e7), ledger(impact=impact))
    found = assess_capacity({"S": again[1e6]}, 1e6, [1e6, 1e7], {"S": again})
    assert found.half_gone == {"S": None}
    assert advice in found.findings[-1].message


def test_the_cost_curve_and_the_break_even_cost_come_after_impact():
    row = metrics_table({"S": ledger()}).row(0, named=True)
    assert (row["impact_cost"], row["break_even_bps"]) == pytest.approx((0.036, 160))
    curve = cost_curve({"S": ledger()}, [10, 160])
    assert curve["mean"].to_list() == pytest.approx([row["mean"], 0])
    assert curve["sharpe"][0] == pytest.approx(row["sharpe"])
    older = metrics_table({"S": ledger(impact=0).drop("impact_cost")}).row(0, named=True)
    assert (older["impact_cost"], older["break_even_bps"]) == pytest.approx((0, 190))


def test_the_grid():
    capital = 1e8 / 3
    grid = CapacityConfig().grid(capital)
    assert capital in grid
    assert np.diff(np.log10(grid)) == pytest.approx(0.5, abs=0.03)
    assert CapacityConfig(capitals=[1e9, 1e6, 1e9]).grid(capital) == [1e6, 1e9]
    with pytest.raises(ValueError, match=r"evaluation\.capacity: .* Add costs\.impact"):
        make_config({"EW": "ew"}, evaluation={"capacity": {"reoptimise": True}})


def test_a_capacity_that_rests_on_an_insignificant_mean_is_called_noise():
    # Over 12 months the standard error is 0.02 / √11 = 0.0060.
    ledgers = {
        name: pl.concat([ledger(mean)] * 6) for name, mean in {"S": 0.011, "T": 0.013}.items()
    }
    (finding,) = assess_capacity(ledgers, 1e6, [1e6], {}).findings
    assert finding.message.startswith("The capacity of S is mostly noise")
