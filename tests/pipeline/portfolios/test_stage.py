"""The stage as a whole: what it shares, what it reuses, and what it cannot see."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.stats import norm

from halfwidth import InputError
from halfwidth.core.months import month_end
from halfwidth.core.plugins import registered
from halfwidth.portfolio.risk import covariance
from halfwidth.portfolio.risk.model import RiskModel
from support.markets import FIRST, Stage, factor_returns, gappy_panel, make_panel

EVERY = {use: {"use": use} for use in registered("halfwidth.strategies")}
CHAINED = {"cost-aware": {"use": "ua_mv", "cost_aware": True}}
COSTS = {"costs": {"trade_bps": 20}}


def test_rewriting_the_future_moves_no_earlier_weight(tmp_path):
    cut, returns = 57, gappy_panel().returns
    size = np.random.default_rng(1).lognormal(size=returns.shape)
    other, other_size = returns.copy(), size.copy()
    other[cut:], other_size[cut:] = factor_returns(66, 12, seed=5)[cut:], size[cut:, ::-1]
    other[cut:, 4:7] = np.nan
    strategies = EVERY | CHAINED | {"large": {"use": "mve", "universe": "large"}}
    sections = COSTS | {"universes": {"large": {"largest": 6, "history_months": 36}}}
    first, second = (
        Stage(tmp_path / name, make_panel(r, size=s, trade_bps=10 * s)).run(strategies, **sections)
        for name, r, s in (("a", returns, size), ("b", other, other_size))
    )
    assert not first.failures
    early = pl.col("month") <= month_end(FIRST + cut)
    assert_frame_equal(first.weights.filter(early), second.weights.filter(early), check_exact=True)
    assert not first.weights.equals(second.weights)


def test_strategies_share_one_covariance_and_one_factorisation_a_month(tmp_path, monkeypatch):
    calls = []
    for module, name in ((RiskModel, "estimate"), (covariance, "dpotrf")):
        real = getattr(module, name)

        def counted(*arguments, real=real, name=name, **keys):
            calls.append(name)
            return real(*arguments, **keys)

        monkeypatch.setattr(module, name, counted)
    Stage(tmp_path).run(EVERY, covariance={"kind": "sample"})
    months = 18 + 1  # and one more for the report's sensitivity curves
    assert (calls.count("estimate"), calls.count("dpotrf")) == (months, months)


def test_how_the_months_are_split_changes_nothing(tmp_path):
    outputs = [
        Stage(tmp_path / str(months), source_months=months).run(EVERY | CHAINED, **COSTS)
        for months in (5, 18)
    ]
    assert_frame_equal(outputs[0].weights, outputs[1].weights, check_exact=True)
    assert_frame_equal(outputs[0].returns, outputs[1].returns, check_exact=True)


def test_only_what_changed_is_done_again(tmp_path):
    stage, strategies = Stage(tmp_path), {"MVE": {"use": "mve"}} | CHAINED
    first = stage.run(strategies, **COSTS)
    assert_frame_equal(stage.run(strategies, **COSTS).returns, first.returns, check_exact=True)
    assert not stage.ran()
    dearer = stage.run(strategies, costs={"trade_bps": 50})
    fresh = Stage(tmp_path / "fresh").run(strategies, costs={"trade_bps": 50})
    assert_frame_equal(dearer.returns, fresh.returns, check_exact=True)
    assert not dearer.weights.equals(first.weights)
    stage.run({"MVE": {"use": "mve"}}, costs={"trade_bps": 70})
    assert not stage.ran()
    stage.run({"MVE": {"use": "mve"}}, covariance={"kind": "ledoit_wolf"})
    assert stage.ran()


def test_weighing_costs_lowers_turnover(tmp_path):
    output = Stage(tmp_path).run({"plain": {"use": "ua_mv"}} | CHAINED, **COSTS)
    turnover = dict(output.returns.group_by("strategy").agg(pl.mean("turnover")).iter_rows())
    assert turnover["cost-aware"] < 0.9 * turnover["plain"]


@pytest.mark.parametrize("error", ["analytic", "bootstrap", "conservative"])
def test_each_months_expected_return_has_its_interval(tmp_path, error):
    stage = Stage(tmp_path)
    output = stage.run({"S": {"use": "mve", "error": error}})
    for month, row in zip(stage.months, output.returns.to_dicts(), strict=True):
        block = stage.block(range(month, month + 1))
        held = dict(output.weights.filter(month=row["month"]).select("asset", "weight").rows())
        w = np.array([held.get(asset, 0.0) for asset in block.asset])
        analytic, draws = np.linalg.norm(w @ block.loadings), w @ block.draws
        bootstrap = np.subtract(*np.percentile(draws, [75, 25])) / 1.349
        se = {"analytic": analytic, "bootstrap": bootstrap}.get(error, max(analytic, bootstrap))
        margin = norm.ppf(0.975) * se
        if error == "bootstrap":
            margin = np.quantile(np.abs(draws), 0.95, method="weibull")
        expected = w @ block.forecast
        got = [row[f"expected{end}"] for end in ("", "_se", "_lower", "_upper")]
        assert got == pytest.approx([expected, se, expected - margin, expected + margin], abs=1e-8)


def test_the_sensitivity_curves_have_the_shapes_that_the_report_describes(tmp_path):
    curves = Stage(tmp_path).run({"UA": {"use": "ua_mv"}}).sensitivity
    assert curves["rule"].n_unique() == 3
    by_error = curves.filter(rule="UA-MV", varied="se").sort("se")["weight"].abs()
    assert by_error[0] > 0 == by_error[-1]
    assert by_error.diff().max() <= 1e-12
    by_weight = curves.filter(rule="UA-MV", varied="forecast").sort("mv_weight")["weight"]
    assert by_weight[0] < 0 == by_weight[12] < by_weight[-1]


def test_a_forecast_table_runs_through_every_strategy_that_it_can_feed(tmp_path):
    def as_table(arrays):
        kept = {name: arrays[name] for name in ("month", "asset", "forecast")}
        return kept | {"se_given": np.maximum(arrays["se_analytic"], arrays["se_bootstrap"])}

    given = Stage(tmp_path / "a", edit=as_table).run(EVERY, forecasts="mine.csv")
    trained = Stage(tmp_path / "b").run(EVERY)
    assert [failure["strategy"] for failure in given.failures] == ["risk_sensitive"]
    fed = trained.weights.filter(pl.col("strategy") != "risk_sensitive")
    assert_frame_equal(given.weights, fed, check_exact=True)
    assert given.returns["expected_lower"].is_null().all()


def test_a_forecast_table_without_errors_feeds_the_rest(tmp_path):
    stage = Stage(tmp_path, edit=lambda a: {k: a[k] for k in ("month", "asset", "forecast")})
    output = stage.run(EVERY, forecasts="mine.csv")
    assert {f["strategy"] for f in output.failures} == {"ua_mv", "fci_fdr", "risk_sensitive"}
    assert output.returns["strategy"].n_unique() == len(EVERY) - 3
    with pytest.raises(InputError, match="feeds no strategy"):
        stage.plan({"UA": {"use": "ua_mv"}}, forecasts="mine.csv")


@pytest.mark.parametrize(
    ("keys", "sections", "message"),
    [
        ({"use": "vw"}, {}, r"data\.columns\.size"),
        ({"use": "ew", "universe": "u"}, {"universes": {"u": {"largest": 3}}}, "selects by size"),
        ({"use": "ew", "universe": "u"}, {"universes": {"u": {"history_months": 60}}}, "2004-01"),
        ({"use": "mve"}, {"covariance": {"window_months": 60}}, r"2004-01.*window_months"),
        ({"use": "mve"}, {"covariance": {"kind": "sample", "window_months": 10}}, "singular"),
    ],
)
def test_what_the_data_cannot_give_stops_the_plan(tmp_path, keys, sections, message):
    with pytest.raises(InputError, match=rf"strategies\[0\].*{message}"):
        Stage(tmp_path, make_panel(factor_returns(66, 12))).plan({"S": keys}, **sections)


@pytest.mark.parametrize("kind", ["strategy", "risk model"])
def test_a_plugin_that_reads_a_file_is_never_served_from_the_cache(tmp_path, kind):
    (tmp_path / "mine.py").write_text(
        "import numpy as np\nfrom halfwidth import Strategy\n"
        f"def number():\n    return float(open({str(tmp_path / 'n.txt')!r}).read())\n"
        "class Rule(Strategy):\n    def weights(self, view):\n"
        "        return view.forecast / number()\n"
        "class Risk:\n    def fit(self, returns):\n"
        "        self.covariance_ = number() * np.eye(returns.shape[1])\n"
    )
    keys, sections = {"use": f"{tmp_path}/mine.py:Rule"}, {}
    if kind == "risk model":
        keys = {"use": "mve", "target_volatility": None}
        sections = {"covariance": {"use": f"{tmp_path}/mine.py:Risk"}}
    weights = []
    for number in ("0.01", "0.02"):
        (tmp_path / "n.txt").write_text(number)
        weights.append(Stage(tmp_path).run({"S": keys}, **sections).weights["weight"].to_numpy())
    assert weights[0] == pytest.approx(2 * weights[1])
    (finding,) = Stage(tmp_path).plan({"S": keys}, **sections).findings
    assert "line 4, reads a file" in finding.message
