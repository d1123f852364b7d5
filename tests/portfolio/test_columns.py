"""Kept columns and ranks in a view, in a universe's ``where`` and in the cache key."""

import numpy as np
import polars as pl
import pytest

from halfwidth import HalfwidthError, InputError, MarketView
from support.markets import Stage, gappy_panel, messages, weight_matrix, with_columns
from support.rules import AfterALoss, NeutralTilt, use

RANDOM = np.random.default_rng(0)
PRICE = RANDOM.integers(1, 12, (66, 12)).astype(float)
PRICE[RANDOM.random(PRICE.shape) < 0.1] = np.nan
INDUSTRY = RANDOM.choice(["Banks", "Util", "0100", ""], (66, 12))
IN_INDEX, RANK = RANDOM.random((66, 12)) < 0.8, RANDOM.random((66, 12))
KNOWN = slice(47, 65)  # the month before each test month
LISTED = np.isfinite(gappy_panel().returns)


def stage_with(folder, **changes):
    columns = {"price": PRICE, "industry": INDUSTRY, "in_index": IN_INDEX, "rank": RANK}
    return Stage(folder, with_columns(gappy_panel(), **columns | changes))


def run_where(stage, where, keys=None, **universe):
    strategies = {"S": {"use": "ew", "universe": "u"} | (keys or {})}
    return stage.run(strategies, universes={"u": {"where": where, **universe}})


def test_a_view_has_the_columns_and_ranks_of_the_month_before(tmp_path):
    stage = stage_with(tmp_path)
    output = stage.run({"price": use("ByColumn"), "tilt": use("NeutralTilt")})
    expected = np.nan_to_num(PRICE * LISTED)[KNOWN] / 1000
    assert (weight_matrix(output, "price", stage) == expected).all()
    step, asset = np.nonzero(LISTED[KNOWN])
    rows = {"step": step, "x": RANK[KNOWN][step, asset], "group": INDUSTRY[KNOWN][step, asset]}
    tilt = pl.DataFrame(rows).select(pl.col("x") - pl.mean("x").over("step", "group"))["x"]
    assert weight_matrix(output, "tilt", stage)[step, asset] == pytest.approx(tilt, abs=1e-7)


@pytest.mark.parametrize(
    ("changes", "renewed"),
    [
        ({"price": PRICE + 1}, {"price"}),
        ({"industry": INDUSTRY[::-1]}, {"tilt"}),
        ({"rank": 1 - RANK}, {"tilt"}),
        ({"in_index": ~IN_INDEX | (RANK > 0.5)}, {"index"}),
        ({"unused": RANK}, set()),
    ],
)
def test_changed_data_renews_the_strategies_that_read_it_and_no_others(tmp_path, changes, renewed):
    strategies = {"price": use("ByColumn"), "tilt": use("NeutralTilt"), "EW": {"use": "ew"}}
    strategies["index"] = {"use": "ew", "universe": "u"}
    universes = {"u": {"where": {"in_index": 1}}}
    stage_with(tmp_path).run(strategies, universes=universes)
    for name, keys in strategies.items():
        warm, cold = (stage_with(tmp_path / folder, **changes) for folder in (".", name))
        outputs = [each.run({name: keys}, universes=universes) for each in (warm, cold)]
        assert outputs[0].weights.equals(outputs[1].weights)
        assert bool(warm.ran()) == (name in renewed), name


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({"in_index": 1}, IN_INDEX),
        ({"in_index": True}, IN_INDEX),
        ({"price": {"min": 5}}, PRICE >= 5),
        ({"price": {"min": 2, "max": 8}}, (PRICE >= 2) & (PRICE <= 8)),
        ({"industry": ["Banks", "0100"]}, (INDUSTRY == "Banks") | (INDUSTRY == "0100")),
        ({"in_index": 1, "Price": {"max": 10}}, IN_INDEX & (PRICE <= 10)),
    ],
)
def test_where_keeps_the_assets_that_met_it_the_month_before(tmp_path, where, expected):
    stage = stage_with(tmp_path)
    held = weight_matrix(run_where(stage, where), "S", stage) > 0
    assert (held == (expected & LISTED)[KNOWN]).all()


def test_largest_counts_only_those_that_meet_where(tmp_path):
    stage = stage_with(tmp_path)
    held = weight_matrix(run_where(stage, {"in_index": 1}, largest=3), "S", stage)
    for row, members in zip(held, (IN_INDEX & LISTED)[KNOWN], strict=True):
        assert np.flatnonzero(row).tolist() == np.flatnonzero(members)[-3:].tolist()


def test_an_asset_that_joins_an_index_brings_its_history(tmp_path):
    member = np.zeros((66, 12))
    member[47:, 4:9] = 1
    stage, keys = stage_with(tmp_path, in_index=member), {"use": "gmvp", "target_volatility": None}
    strategies, universes = {"S": keys | {"universe": "u"}}, {"u": {"where": {"in_index": 1}}}
    output = stage.run(strategies, universes=universes, covariance={"kind": "sample"})
    least = np.linalg.solve(np.cov(stage.panel.returns[12:48, 4:9].T), np.ones(5))
    assert weight_matrix(output, "S", stage)[0, 4:9] == pytest.approx(least / least.sum())


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"prize": 1}, r"universes\.u\.where\.prize: .*Did you mean 'price'"),
        ({"industry": {"min": 3}}, r"universes\.u\.where\.industry: .*need numbers.*text"),
        ({"price": "Banks"}, r"universes\.u\.where\.price: .*holds numbers"),
        ({"industry": "banks"}, r"universes\.u\.where\.industry: .*Did you mean 'Banks'"),
        ({"price": {"min": 50}}, r"no asset in 2004-01.* 0 meet universes\.u\.where\.price"),
    ],
)
def test_a_where_that_cannot_be_met_stops_the_plan(tmp_path, where, message):
    with pytest.raises(InputError, match=message):
        stage_with(tmp_path).plan(
            {"S": {"use": "ew", "universe": "u"}}, universes={"u": {"where": where}}
        )


def test_one_empty_month_stops_the_plan_unless_nothing_is_traded_in_it(tmp_path):
    member = np.ones((66, 12))
    member[51] = 0
    stage = stage_with(tmp_path, in_index=member)
    with pytest.raises(InputError, match="no asset in 2004-05"):
        run_where(stage, {"in_index": 1})
    assert run_where(stage, {"in_index": 1}, {"rebalance_months": 3}).returns.height == 18


def test_a_misspelt_value_among_good_ones_is_a_warning(tmp_path):
    universes = {"u": {"where": {"industry": ["Banks", "0100", "Utils"]}}}
    plan = stage_with(tmp_path).plan({"S": {"use": "ew", "universe": "u"}}, universes=universes)
    assert "'Utils'. Did you mean 'Util'" in messages(plan.findings)[0]


def test_an_example_view_takes_columns_ranks_and_a_track_record():
    view = MarketView.example(
        columns={"industry": ["a", "a", None], "price": [5, None, 7]},
        ranks={"x": [0.25, 0.75, 1]},
        track_record={"net": [0.02, -0.01]},
    )
    assert view.column("industry").tolist() == ["a", "a", ""]
    assert np.isnan(view.column("price")).tolist() == [False, True, False]
    assert NeutralTilt().weights(view).tolist() == [-0.25, 0.25, 0]
    assert AfterALoss().weights(view).sum() == pytest.approx(0.5)
    assert [f"{month:%Y-%m}" for month in view.track_record["month"]] == ["2019-11", "2019-12"]
    with pytest.raises(ValueError, match="read-only"):
        view.column("price")[0] = 1
    with pytest.raises(HalfwidthError, match=r"use view\.rank"):
        view.column("x")
    with pytest.raises(HalfwidthError, match=r"use view\.column"):
        view.rank("price")


def write_rule(folder, *lines):
    body = "".join(f"        {line}\n" for line in (*lines, "return view.forecast"))
    (folder / "rule.py").write_text(
        "from dataclasses import dataclass\nfrom halfwidth import Strategy\n@dataclass\n"
        f"class Rule(Strategy):\n    by: str = ''\n    def weights(self, view):\n{body}"
    )
    return {"use": f"{folder}/rule.py:Rule"}


@pytest.mark.parametrize(
    ("line", "keys", "message"),
    [
        ("a = 1 / view.column('prize')", {}, r"use: view\.column: .*Did you mean 'price'"),
        ("view.rank('price')", {}, r"use: view\.rank: .*data\.features.*view\.column"),
        ("view.column(self.by)", {"by": "sector"}, r"by: view\.column: 'sector'.*data\.keep"),
    ],
)
def test_a_plugins_unknown_column_stops_the_plan(tmp_path, line, keys, message):
    with pytest.raises(InputError, match=rf"strategies\[0\]\.{message}"):
        stage_with(tmp_path).plan({"S": write_rule(tmp_path, line) | keys})


@pytest.mark.parametrize(
    "lines",
    [
        ["if self.by: view.column('sector')"],
        ["self.by and view.column(self.by)"],
        ["if not self.by: return view.forecast", "view.column(self.by)"],
        ["view.table['forecast'].rank('ordinal')"],
        ["self.by = 'price'", "view.column(self.by)"],
    ],
)
def test_a_column_that_may_never_be_read_stops_nothing(tmp_path, lines):
    assert not stage_with(tmp_path).run({"S": write_rule(tmp_path, *lines)}).failures


def test_text_used_as_a_number_in_a_plugin_is_named(tmp_path):
    rule = write_rule(tmp_path, "view.column('industry') / view.column('price')")
    (failure,) = stage_with(tmp_path).run({"S": rule}).failures
    assert failure["message"].endswith("line 7) 'industry' is text.")
