"""The one loop: its shortcut, its calendar, and what it carries from month to month."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from halfwidth import InputError
from halfwidth.core.plugins import registered
from halfwidth.portfolio.account import Account, ledger_table
from halfwidth.portfolio.markets import Markets
from halfwidth.portfolio.simulate import simulate
from support.markets import FIRST, Stage, gappy_panel, messages, weight_matrix
from support.rules import use

COSTS = {"costs": {"trade_bps": 20, "borrow_bps": 50}}
EVERY = {name: {"use": name} for name in registered("halfwidth.strategies")} | {
    "cost-aware": {"use": "ua_mv", "cost_aware": True},
    "state": use("Smoothed"),
    "late state": use("Counter", start="2004-11"),
    "record": use("AfterALoss"),
    "held-out": {"use": "ua_mv", "scale": "held_out"},
    "held-out blend": use("Blend", scale="held_out"),
}


def assert_same(first, second):
    assert_frame_equal(first.weights, second.weights, check_exact=True)
    assert_frame_equal(first.returns, second.returns, check_exact=True)


@pytest.mark.parametrize("period", [1, 4])
def test_the_pipeline_gives_the_bits_of_the_plain_loop(tmp_path, period):
    stage = Stage(tmp_path, source_months=5)
    strategies = {name: keys | {"rebalance_months": period} for name, keys in EVERY.items()}
    output, plan = stage.run(strategies, **COSTS), stage.plan(strategies, **COSTS)
    assert not output.failures
    for each in plan.strategies:
        blocks, account = [stage.block(stage.months)], Account()
        markets = Markets(stage.panel, plan.assumptions, plan.universes.named[None], blocks)
        held = [decision.held for decision in simulate(each, stage.months, markets, account)]
        ours = output.returns.filter(strategy=each.name).drop("strategy")
        assert_frame_equal(ours, ledger_table(account.ledger), check_exact=True)
        weights = output.weights.filter(strategy=each.name)["weight"].to_list()
        assert weights == np.concatenate([month.weights for month in held]).tolist()


def test_a_rule_gives_the_same_bits_in_order_and_side_by_side(tmp_path):
    outputs, stage = [], Stage(tmp_path)
    for keys, in_order in (({"use": "ua_mv"}, False), (use("InOrder"), True)):
        outputs.append(stage.run({"S": keys}, **COSTS))
        assert any(name.endswith(": S") for name in stage.ran()) == in_order
    assert_same(*outputs)


def test_between_rebalancings_weights_drift_and_only_what_left_the_data_is_sold(tmp_path):
    stage = Stage(tmp_path)
    output = stage.run(
        {"monthly": {"use": "mve"}, "S": {"use": "mve", "rebalance_months": 5}}, **COSTS
    )
    monthly, weights = (weight_matrix(output, name, stage) for name in ("monthly", "S"))
    ledger, returns = output.returns.filter(strategy="S"), stage.panel.returns
    assert (weights[::5] == monthly[::5]).all()
    sales = 0
    for step in (step for step in range(len(stage.months)) if step % 5):
        last = returns[stage.months[step] - FIRST - 1]
        positions = weights[step - 1] * (1.002 + np.nan_to_num(last))
        drifted = positions / (positions.sum() + (1 - weights[step - 1].sum()) * 1.002)
        sold = np.abs(drifted[np.isnan(last)]).sum()
        assert weights[step] == pytest.approx(np.where(np.isnan(last), 0, drifted))
        assert ledger["turnover"][step] == pytest.approx(sold, abs=1e-15)
        assert ledger["trading_cost"][step] == pytest.approx(0.002 * sold, abs=1e-15)
        sales += sold > 0
    assert sales == 2  # the asset with a gap, and the one that leaves


def test_an_asset_that_leaves_the_universe_is_held_until_the_next_rebalancing(tmp_path):
    panel = gappy_panel()
    panel.size[(panel.asset == 11) & (panel.month > FIRST + 48)] = 0.5
    stage, keys = Stage(tmp_path, panel), {"use": "ew", "universe": "u", "rebalance_months": 3}
    output = stage.run({"S": keys}, universes={"u": {"largest": 3}})
    assert (weight_matrix(output, "S", stage)[:4, 11] > 0).tolist() == [True, True, True, False]


@pytest.mark.parametrize("value", [0, -3, 1.5, "quarterly"])
def test_a_bad_calendar_names_its_key(tmp_path, value):
    with pytest.raises(InputError, match=r"strategies\[0\]\.rebalance_months"):
        Stage(tmp_path).plan({"S": {"use": "ew", "rebalance_months": value}})


def test_a_plugins_own_field_keeps_its_key(tmp_path):
    (tmp_path / "own.py").write_text(
        "from dataclasses import dataclass\nfrom halfwidth import Strategy\n"
        "@dataclass(frozen=True)\nclass Own(Strategy):\n    rebalance_months: int = 1\n"
        "    def weights(self, view):\n        return {view.assets[-1]: self.rebalance_months}\n"
    )
    output = Stage(tmp_path).run({"S": {"use": f"{tmp_path}/own.py:Own", "rebalance_months": 3}})
    assert output.weights["weight"].to_list() == [3] * 18


def test_state_on_self_is_carried(tmp_path):
    stage = Stage(tmp_path)
    output, averages = stage.run({"S": use("Smoothed")}), {}
    for month, weights in zip(stage.months, weight_matrix(output, "S", stage), strict=True):
        block = stage.block(range(month, month + 1))
        for asset, forecast in zip(block.asset, block.forecast, strict=True):
            averages[asset] = (averages.get(asset, forecast) + forecast) / 2
        assert weights[weights != 0].tolist() == [averages[asset] for asset in block.asset]
    assert "carried from month to month" in messages(output.findings, "note")[0]


@pytest.mark.parametrize(
    ("keys", "calls"),
    [
        ({}, range(1, 19)),
        ({"risk": True}, range(1, 19)),  # a call on too wide a view leaves no trace
        ({"start": "2004-11"}, [0] * 10 + [*range(1, 9)]),  # it looks stateless at first
    ],
)
def test_each_month_counts_once(tmp_path, keys, calls):
    output = Stage(tmp_path).run({"S": use("Counter", **keys)})
    assert output.returns["long_exposure"].to_list() == pytest.approx([n / 100 for n in calls])


@pytest.mark.parametrize("name", ["state", "late state", "record", "cost-aware"])
def test_a_longer_test_on_a_warm_cache_equals_a_cold_one(tmp_path, name):
    strategies = {name: EVERY[name]}
    Stage(tmp_path, months=range(FIRST + 48, FIRST + 60)).run(strategies, **COSTS)
    warm, cold = Stage(tmp_path), Stage(tmp_path / "cold").run(strategies, **COSTS)
    assert_same(warm.run(strategies, **COSTS), cold)
    assert_same(warm.run(strategies, **COSTS), cold)
    assert not warm.ran()


@pytest.mark.parametrize(
    ("above", "inside", "warning"),
    [
        ("SEEN = []", "SEEN.append(view.month)", "changed SEEN"),
        ("N = 0", "global N; N += 1", "changed N"),
        ("", "Rule.last = view.month", "changed Rule.last"),
        ("import threading", "self.lock = threading.Lock()", "could not be copied"),
        ("def keep(x, seen=[]): seen.append(x)", "keep(view.month)", "changed keep"),
        ("class Box: n = 0\nBOX = Box()", "BOX.n += 1", "changed BOX"),
        ("import logging; LOG = logging.getLogger('x')", "LOG.debug('month')", None),
        ("TABLE = {1: 2}", "TABLE[1]", None),
    ],
)
def test_state_that_cannot_be_carried_is_reported(tmp_path, above, inside, warning):
    (tmp_path / "rule.py").write_text(
        f"from halfwidth import Strategy\n{above}\nclass Rule(Strategy):\n"
        f"    def weights(self, view):\n        {inside}\n        return view.forecast\n"
    )
    said = messages(Stage(tmp_path).run({"S": {"use": f"{tmp_path}/rule.py:Rule"}}).findings)
    assert [warning in each for each in said] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("tool", "calls"), [("sqlite3", range(1, 19)), ("sqlite3.connect(':memory:')", [1] * 18)]
)
def test_a_strategy_may_hold_what_cannot_be_copied(tmp_path, tool, calls):
    (tmp_path / "rule.py").write_text(
        "import sqlite3\nfrom dataclasses import dataclass\nfrom halfwidth import Strategy\n"
        "@dataclass\nclass Rule(Strategy):\n"
        f"    def __post_init__(self):\n        self.tool, self.calls = {tool}, 0\n"
        "    def weights(self, view):\n        self.calls += 1\n"
        "        return {view.assets[-1]: self.calls / 100}\n"
    )
    output = Stage(tmp_path).run({"S": {"use": f"{tmp_path}/rule.py:Rule"}})
    assert output.weights["weight"].to_list() == [n / 100 for n in calls]
    assert any("could not be copied" in each for each in messages(output.findings)) == (
        calls[1] == 1
    )


@pytest.mark.parametrize(
    ("options", "member", "step"),
    [
        ("", "n: int = 0", "object.__setattr__(self, 'n', self.n + 1); n = self.n"),
        (
            ", slots=True",
            "s: list = field(default_factory=list)",
            "self.s.append(0); n = len(self.s)",
        ),
    ],
)
def test_a_frozen_strategy_that_changes_all_the_same_keeps_it(tmp_path, options, member, step):
    (tmp_path / "rule.py").write_text(
        "from dataclasses import dataclass, field\nfrom halfwidth import Strategy\n"
        f"@dataclass(frozen=True{options})\nclass Rule(Strategy):\n    {member}\n"
        f"    def weights(self, view):\n        {step}\n"
        "        return {view.assets[-1]: n / 100}\n"
    )
    output = Stage(tmp_path).run({"S": {"use": f"{tmp_path}/rule.py:Rule"}})
    assert output.weights["weight"].to_list() == [n / 100 for n in range(1, 19)]


def test_the_track_record_is_the_ledger_so_far(tmp_path):
    (tmp_path / "spy.py").write_text(
        "from halfwidth import Strategy\nclass Spy(Strategy):\n    def weights(self, view):\n"
        f"        view.track_record.write_parquet(f'{tmp_path}/{{view.month}}.parquet')\n"
        "        return 10 * view.forecast\n"
    )
    ledger = Stage(tmp_path).run({"S": {"use": f"{tmp_path}/spy.py:Spy"}}, **COSTS).returns
    for step, month in enumerate(ledger["month"]):
        seen = pl.read_parquet(tmp_path / f"{month}.parquet")
        assert_frame_equal(seen, ledger.drop("strategy")[:step], check_exact=True)


def test_a_rule_that_learns_from_its_net_returns_is_renewed_by_a_change_of_costs(tmp_path):
    stage, strategies = Stage(tmp_path), {"S": use("AfterALoss")}
    free, dear = stage.run(strategies), stage.run(strategies, costs={"trade_bps": 900})
    for ledger in (free.returns, dear.returns):
        expected = [1.0, *np.where(ledger["net"][:-1] < 0, 0.5, 1.0)]
        assert ledger["long_exposure"].to_list() == pytest.approx(expected)
    assert not free.weights.equals(dear.weights)
