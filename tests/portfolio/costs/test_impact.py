"""Market impact in the ledger: worked examples, and the formula in pandas on a gappy panel."""

from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest

from halfwidth import InputError
from halfwidth.config.costs import CostsConfig
from halfwidth.portfolio.account import CASH, Account, Holdings, ledger_table
from halfwidth.portfolio.costs.findings import participation_findings
from halfwidth.portfolio.costs.model import plan_costs
from halfwidth.portfolio.decision import Decision
from halfwidth.portfolio.markets import Assumptions
from halfwidth.portfolio.simulate import book
from support.markets import FIRST, factor_returns, make_panel

NAN = np.nan
MILLION_A_DAY = 21e6


def panel_of(returns, risk_free=0.0, **columns):
    """Columns are months × assets, as they stood at each month's end."""
    panel = make_panel(np.array(returns, float), risk_free)
    rows = panel.month - FIRST - 1, panel.asset
    shape = panel.returns.shape
    return replace(panel, **{k: np.broadcast_to(v, shape)[rows] * 1.0 for k, v in columns.items()})


def plan(panel, start=1, stop=None, trade_bps=0, **impact):
    months = range(FIRST + start, FIRST + (stop or len(panel.returns)))
    config = CostsConfig(trade_bps=trade_bps, impact={"capital": 1e6} | impact)
    return plan_costs(config, panel, months)


def ledger(panel, costs, weights, start=1, holdings=CASH):
    account = Account(holdings)
    for month, row in enumerate(np.array(weights), FIRST + start):
        held = Holdings(np.flatnonzero(row), row[row != 0])
        book(Decision(month, held, {}), account, panel, Assumptions(costs, None, 0.0))
    return {column.name: column.to_numpy() for column in ledger_table(account.ledger)}


def test_a_worked_example():
    panel = panel_of(
        np.zeros((4, 2)), volume=np.array([25, 1]) * MILLION_A_DAY, volatility=[0.02, 0.03]
    )
    costs, findings = plan(panel, trade_bps=10)
    result = ledger(panel, costs, [[0.25, -0.04], [0.25, -0.04], [0.25, 0.05]])
    # $250,000 is 1% of the first asset's day, and $40,000 and $90,000 are 4% and 9% of the other's.
    impact = [0.25 * 0.02 * 0.1 + 0.04 * 0.03 * 0.2, 0, 0.09 * 0.03 * 0.3]
    assert result["impact_cost"] == pytest.approx(impact)
    assert result["participation"] == pytest.approx([0.04, 0, 0.09])
    assert result["net"] == pytest.approx(-np.array(impact) - [0.00029, 0, 0.00009])
    assert not result["impact_gaps"].any()
    assert not findings


@pytest.mark.parametrize(
    ("keys", "cost", "share"),
    [({"capital": 4e6}, 2, 4), ({"days": 4}, 0.5, 0.25), ({"coefficient": 3}, 3, 1)],
)
def test_each_key_scales_as_the_formula_says(keys, cost, share):
    panel = panel_of(np.zeros((2, 1)), volume=MILLION_A_DAY, volatility=0.02)
    result = ledger(panel, plan(panel, **keys)[0], [[0.04]])
    assert result["impact_cost"] == pytest.approx([cost * 0.04 * 0.02 * 0.2])
    assert result["participation"] == pytest.approx([share * 0.04])


def test_another_capital_leaves_the_first_as_it_was():
    panel = panel_of(np.zeros((2, 1)), volume=MILLION_A_DAY, volatility=0.02)
    costs = plan(panel, trade_bps=5)[0]
    larger, own = (each.at(FIRST + 1, np.arange(1)) for each in (costs.at_capital(9e6), costs))
    assert [*own.impact, *own.volume, *own.trade] == pytest.approx([0.02, 1, 5e-4])
    assert [*larger.impact, *larger.volume, *larger.trade] == pytest.approx([0.06, 1 / 9, 5e-4])


def test_without_the_key_there_is_no_impact():
    panel = panel_of(np.zeros((2, 1)))
    costs = plan_costs(CostsConfig(), panel, range(FIRST + 1, FIRST + 2))[0]
    result = ledger(panel, costs.at_capital(1e9), [[1.0]])
    assert (result["impact_cost"], result["impact_gaps"], result["net"]) == (0, 0, 0)
    assert np.isnan(result["participation"]).all()
    assert not {"impact", "borrow_bps_column"} & set(CostsConfig().model_dump())


@pytest.mark.parametrize("gap", [NAN, 0.0])
@pytest.mark.parametrize("column", ["volume", "volatility"])
def test_a_gap_takes_the_last_known_value(column, gap):
    columns = {"volume": np.full((3, 2), MILLION_A_DAY), "volatility": np.full((3, 2), 0.02)}
    columns[column][1:, 0] = gap, 99
    panel = panel_of(np.zeros((3, 2)), **columns)
    costs, (finding,) = plan(panel)
    result = ledger(panel, costs, [[0.04, 0], [0.08, 0]])
    assert result["impact_cost"] == pytest.approx([0.04 * 0.02 * 0.2] * 2)
    assert result["impact_gaps"].tolist() == [0, 1]
    assert "1 of 4 tested asset-months: 1 use the asset's last known value" in finding.message


def test_a_leaver_is_sold_at_its_last_known_cost():
    returns = [[0, 0], [0, NAN], [0, NAN]]
    panel = panel_of(returns, volume=np.array([100, 1]) * MILLION_A_DAY, volatility=0.02)
    result = ledger(panel, plan(panel)[0], [[0, 0.04], [0, 0]])
    assert result["impact_cost"] == pytest.approx([0.04 * 0.02 * 0.2] * 2)
    assert result["impact_gaps"].tolist() == [0, 1]


def test_an_asset_never_known_or_foreign_is_among_the_dearest():
    volume = np.array([*range(1, 12), NAN]) * MILLION_A_DAY  # the second is at the 10% quantile
    panel = panel_of(np.zeros((2, 12)), volume=volume, volatility=0.02)
    costs = plan(panel)[0]
    unknown = ledger(panel, costs, [[0] * 11 + [0.08]])
    foreign = ledger(panel, costs, [[0.0] * 12], holdings=Holdings.named({"?": -0.08}, panel))
    for result in (unknown, foreign):
        assert result["impact_cost"] == pytest.approx([0.08 * 0.02 * 0.2])
        assert (result["participation"], result["impact_gaps"]) == (pytest.approx(0.04), 1)


def test_a_price_that_never_moves_does_not_trade_free():
    rate = np.linspace(0.001, 0.004, 14)
    returns = np.c_[np.resize([0.05, -0.05], 14), np.zeros(14)] - rate[:, None]
    costs = plan(panel_of(returns, rate, volume=MILLION_A_DAY), start=12)[0]
    expected = 0.05 * np.sqrt(12 / 11 / 21)
    assert costs.at(FIRST + 12, np.arange(2)).impact == pytest.approx([expected] * 2)


def gappy(seed=0):
    random, returns = np.random.default_rng(seed), factor_returns(40, 15)
    returns[:22, 0] = returns[30:, 1] = returns[25:28, 2] = NAN
    volume = np.exp(random.normal(18, 2, returns.shape))
    volume[random.random(returns.shape) < 0.2] = NAN
    volume[:33, 3] = 0
    return returns, volume


def test_the_ledger_and_the_view_agree_with_pandas():
    returns, volume = gappy()
    panel, listed = panel_of(returns, volume=volume), pd.DataFrame(returns).notna()
    sigma = pd.DataFrame(returns).rolling(12, min_periods=6).std().where(listed) / np.sqrt(21)
    daily = pd.DataFrame(volume).where(listed & (volume > 0)) / 21
    rate = 0.7 * sigma.ffill() * np.sqrt(5e7 / (3 * daily.ffill()))
    rate = rate.T.fillna(rate.where(listed).quantile(0.9, axis=1)).T.to_numpy()[19:39]

    weights = np.random.default_rng(1).normal(0, 0.05, (20, 15)) * listed.to_numpy()[19:39]
    earned = np.nan_to_num(returns[20:])
    drifted = weights * (1 + earned) / (1 + (weights * earned).sum(axis=1, keepdims=True))
    trades = np.abs(weights - np.r_[np.zeros((1, 15)), drifted[:-1]])
    lacking = (sigma.isna() | daily.isna()).to_numpy()[19:39]

    costs = plan(panel, start=20, capital=5e7, coefficient=0.7, days=3)[0]
    result = ledger(panel, costs, weights, start=20)
    assert result["impact_cost"] == pytest.approx((rate * trades**1.5).sum(axis=1), rel=1e-12)
    assert result["impact_gaps"].tolist() == (lacking & (trades > 0)).sum(axis=1).tolist()
    seen = [costs.at(FIRST + month, np.arange(15)).impact for month in range(20, 40)]
    assert np.array(seen) == pytest.approx(rate, rel=1e-12)


@pytest.mark.parametrize("has_column", [False, True])
def test_a_months_costs_know_nothing_of_that_month_or_later(has_column):
    def costs_in(month, returns, volume):
        columns = {"volatility": volume**-0.2} if has_column else {}
        costs = plan(panel_of(returns, volume=volume, **columns), start=20)[0]
        at = costs.at(FIRST + month, np.arange(15))
        return [*at.impact, *at.volume]

    returns, volume = gappy()
    volume[volume == 0] = NAN
    other_returns, other_volume = returns.copy(), volume.copy()
    other_returns[26:], other_volume[26:] = 3 * returns[:14], 1e3
    assert costs_in(26, returns, volume) == costs_in(26, other_returns, other_volume)
    assert costs_in(27, returns, volume) != costs_in(27, other_returns, other_volume)


def test_test_months_before_the_first_value_stop_the_plan():
    returns, volume = gappy()
    with pytest.raises(InputError, match=r"impact\.volatility: .*2000-03 to 2000-06.* 2000-07"):
        plan(panel_of(returns, volume=volume), start=2)
    volume[:24] = 0
    with pytest.raises(InputError, match=r"impact\.volume: .*2001-09 to 2002-01.*test to 2002-02"):
        plan(panel_of(returns, volume=volume), start=20)


@pytest.mark.parametrize(
    ("empty", "message"),
    [
        (slice(34, None), r"2002-12 to 2003-04, .*last_test to 2002-11"),
        ([24, 26], r"2 months from 2002-02 to 2002-04, "),
    ],
)
def test_a_later_month_without_any_volume_stops_the_plan(empty, message):
    returns, volume = gappy()
    volume[empty] = NAN
    with pytest.raises(InputError, match=rf"impact\.volume: .*trades of {message}"):
        plan(panel_of(returns, volume=volume), start=20)


def test_borrow_fees_in_percent_draw_a_warning():
    panel, months = panel_of(np.zeros((2, 2)), borrow_bps=[0.3, 1.5]), range(FIRST + 1, FIRST + 2)
    (finding,) = plan_costs(CostsConfig(borrow_bps_column="fee"), panel, months)[1]
    assert finding.level == "warning"
    assert "costs.borrow_bps_column gives a cost of 0.9 basis points" in finding.message


def test_borrow_fees_from_a_column():
    fees = [[120, NAN], [NAN, 2400], [0, 0]]
    panel = panel_of(np.zeros((3, 2)), borrow_bps=fees)
    config = CostsConfig(borrow_bps=60, borrow_bps_column="fee")
    costs, (finding,) = plan_costs(config, panel, range(FIRST + 1, FIRST + 3))
    result = ledger(panel, costs, [[-1.0, -0.5]] * 2)
    assert result["borrow_cost"] == pytest.approx([0.001 + 0.00025, 0.001 + 0.01])
    assert costs.at(FIRST + 2, np.arange(2)).borrow == pytest.approx([0.001, 0.02])
    assert "costs.borrow_bps_column is empty in 2 of 4" in finding.message


def test_a_borrow_column_and_a_model_of_borrow_fees_conflict(tmp_path):
    (tmp_path / "fees.py").write_text(
        "from dataclasses import dataclass\nfrom halfwidth import CostModel\n"
        "@dataclass(frozen=True)\nclass Fees(CostModel):\n"
        "    def borrow_bps(self, view):\n        return 50\n"
    )
    config = CostsConfig(use=f"{tmp_path}/fees.py:Fees", borrow_bps_column="fee")
    with pytest.raises(InputError, match=r"costs\.borrow_bps_column: .*borrow fees too"):
        plan_costs(config, panel_of(np.zeros((2, 1)), borrow_bps=9), range(FIRST + 1, FIRST + 2))


def test_large_trades_and_stand_ins_are_reported_by_strategy():
    returns = pl.DataFrame(
        {
            "strategy": ["small", "small", "large", "large"],
            "participation": [0.01, 0.2, 0.1, 31.2],
            "impact_gaps": [2, 3, 0, 0],
        }
    )
    large, gaps = participation_findings(returns)
    assert large.level == "warning"
    assert "those of large in 1 of 2 months (up to 31 times)." in large.message
    assert ": 5 of small." in gaps.message
    no_impact = returns.with_columns(participation=pl.lit(None, pl.Float64), impact_gaps=0)
    assert participation_findings(no_impact) == participation_findings(returns.clear()) == []
