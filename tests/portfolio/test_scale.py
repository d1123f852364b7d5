"""``scale: held_out``: its arithmetic, whether it meets the target, and how it is run."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.optimize import nnls
from sklearn.covariance import ledoit_wolf

from halfwidth import InputError, MarketView
from halfwidth.portfolio.risk.model import RiskModel
from support.markets import (
    FIRST,
    WINDOW,
    Stage,
    factor_returns,
    gappy_panel,
    make_panel,
    messages,
    weight_matrix,
    with_forecasts,
)
from support.rules import use

HELD_OUT = {"scale": "held_out"}
MVE, GMVP, UA = ({"use": name} | HELD_OUT for name in ("mve", "gmvp", "ua_mv"))
SHRUNK = {"covariance": {"kind": "ledoit_wolf"}}


def optimum(returns, mean, long_only=False, dollar_neutral=False):
    sigma = ledoit_wolf(returns)[0]
    if long_only:
        root = np.linalg.cholesky(sigma)
        return nnls(root.T, np.linalg.solve(root, mean))[0]
    basis = np.eye(len(mean))
    if dollar_neutral:
        basis = basis[:, :-1] - basis[:, -1:]
    return basis @ np.linalg.solve(basis.T @ sigma @ basis, basis.T @ mean)


def ratio_by_hand(window, mean, **signs):
    pooled = []
    for block in np.array_split(range(len(window)), 5):
        rest = window[[month not in block for month in range(len(window))]]
        weights = optimum(rest, mean, **signs)
        pooled += list(window[block] @ weights / np.std(rest @ weights, ddof=1))
    return np.std(pooled, ddof=1)


def by_hand(stage, target, means=lambda z: z, **signs):
    """Weights and multipliers on a balanced panel, with the moments updated month by month."""
    returns, weights, multipliers = stage.panel.returns, [], []
    mass, first, second = 6.0, 0.0, 6.0
    for step, month in enumerate(stage.months):
        mean = means(stage.block(range(month, month + 1)).forecast)
        window = returns[month - FIRST - WINDOW : month - FIRST]
        if step % 12 == 0:
            ratio = ratio_by_hand(window, mean, **signs)
        unit = optimum(window, mean, **signs)
        unit /= np.std(window @ unit, ddof=1) * ratio
        correction = np.sqrt(second / mass - (first / mass) ** 2)
        weights.append(unit * target / np.sqrt(12) / correction)
        multipliers.append(ratio * correction)
        earned, decay = returns[month - FIRST] @ unit, 0.5 ** (1 / 24)
        mass, first, second = decay * mass + 1, decay * first + earned, decay * second + earned**2
    return np.array(weights), multipliers


def balanced(folder, months=66, assets=12, **keys):
    panel = make_panel(factor_returns(months, assets))
    return Stage(folder, panel, range(FIRST + 48, FIRST + months), **keys)


def volatility(output, name):
    return output.returns.filter(strategy=name)["gross"].std() * np.sqrt(12)


def assert_same(first, second):
    for table in ("weights", "returns", "sensitivity"):
        assert_frame_equal(getattr(first, table), getattr(second, table), check_exact=True)


@pytest.mark.parametrize("signs", [{}, {"long_only": True}, {"dollar_neutral": True}], ids=str)
def test_weights_and_multipliers_are_those_of_the_definition(tmp_path, signs):
    stage = balanced(tmp_path)
    output = stage.run({"S": MVE | {"constraints": signs, "target_volatility": 0.1}}, **SHRUNK)
    weights, multipliers = by_hand(stage, 0.1, **signs)
    assert weight_matrix(output, "S", stage) == pytest.approx(weights, abs=1e-9)
    assert output.returns["scale_multiplier"].to_list() == pytest.approx(multipliers)
    assert set(output.returns["target_volatility"]) == {0.1}


def test_each_call_of_a_plugin_has_a_scale_of_its_own(tmp_path):
    stage = balanced(tmp_path)
    output = stage.run({"S": use("Blend") | HELD_OUT}, **SHRUNK)
    expected = by_hand(stage, 0.1)[0] + by_hand(stage, 0.05, np.ones_like)[0]
    assert weight_matrix(output, "S", stage) == pytest.approx(expected, abs=1e-9)


def test_the_scale_follows_mean_variance_and_not_the_smaller_portfolio(tmp_path):
    rules = {"UA": UA, "RS": {"use": "risk_sensitive"} | HELD_OUT, "MVE": MVE}
    rules["capped"] = MVE | {"constraints": {"max_leverage": 0.3}}
    stage = Stage(tmp_path)
    output = stage.run(rules)
    plain = stage.run({name: keys | {"scale": "in_sample"} for name, keys in rules.items()})
    mve = output.returns.filter(strategy="MVE")
    assert set(plain.returns["scale_multiplier"]) == {1.0}
    for name in rules:
        ledger = output.returns.filter(strategy=name)
        assert ledger["scale_multiplier"].equals(mve["scale_multiplier"])
        assert ledger["reference_return"].to_list() == pytest.approx(mve["gross"].to_list())
    for name in ("UA", "RS", "MVE"):
        scaled = weight_matrix(plain, name, stage) / mve["scale_multiplier"].to_numpy()[:, None]
        assert weight_matrix(output, name, stage) == pytest.approx(scaled)


def test_the_reference_drifts_and_misses_returns_as_the_strategy_does(tmp_path):
    strategies = {"S": MVE | {"rebalance_months": 5}}
    ledger = Stage(tmp_path).run(strategies, data={"missing_return": -0.3}).returns
    assert ledger["missing_returns"].sum() == 2
    assert ledger["reference_return"].to_list() == pytest.approx(ledger["gross"].to_list())
    assert ledger["scale_multiplier"].rle_id().to_list() == [step // 5 for step in range(18)]


def test_months_in_cash_teach_the_scale_nothing(tmp_path):
    def silent(arrays):
        is_cash = (arrays["month"] < FIRST + 50) | np.isin(arrays["month"], FIRST + np.r_[53:56])
        return arrays | {"forecast": np.where(is_cash, 0.0, arrays["forecast"])}

    stage = balanced(tmp_path, edit=silent)
    multipliers = stage.run({"S": MVE}, **SHRUNK).returns["scale_multiplier"]
    assert multipliers.is_null().arg_true().to_list() == [0, 1, 5, 6, 7]
    stage = Stage(tmp_path, stage.panel, range(FIRST + 50, FIRST + 54))
    assert multipliers.drop_nulls()[:4].to_list() == pytest.approx(by_hand(stage, 0.2)[1])


def test_the_ratio_is_measured_anew_when_the_universe_grows(tmp_path):
    returns = factor_returns(66, 40)
    returns[: 52 - WINDOW, 8:] = np.nan
    stage = Stage(tmp_path, make_panel(returns))
    multipliers = stage.run({"S": GMVP}, **SHRUNK).returns["scale_multiplier"]
    few = Stage(tmp_path, make_panel(returns[:, :8]), stage.months[:5])
    correction = by_hand(few, 0.2, np.ones_like)[1][4] / multipliers[0]
    ratio = ratio_by_hand(returns[52 - WINDOW : 52], np.ones(40))
    assert multipliers[4] == pytest.approx(ratio * correction)


@pytest.mark.parametrize(
    ("assets", "covariance"),
    [
        (60, {"kind": "poet"}),
        (60, {"kind": "ledoit_wolf"}),
        (60, {"use": "sklearn.covariance:OAS"}),
        (29, {"kind": "sample"}),  # singular without a fifth of the 36 months
        (29, {"use": "sklearn.covariance:EmpiricalCovariance"}),
    ],
    ids=str,
)
@pytest.mark.slow
def test_it_meets_a_target_that_the_in_sample_scale_misses(tmp_path, assets, covariance):
    stage = balanced(tmp_path, 288, assets, source_months=48)
    strategies = {"MVE": MVE, "GMVP": GMVP, "in sample": {"use": "gmvp"}}
    output = stage.run(strategies, covariance=covariance)
    assert [volatility(output, name) for name in ("MVE", "GMVP")] == pytest.approx([0.2] * 2, 0.15)
    assert volatility(output, "in sample") > 0.3
    assert not [each for each in messages(output.findings) if "held out" in each]


def test_a_high_sharpe_ratio_does_not_count_as_risk(tmp_path):
    panel = make_panel(factor_returns(288, 12) + 0.05)
    stage = Stage(tmp_path, panel, range(FIRST + 48, FIRST + 288), source_months=48)
    output = stage.run({"S": GMVP})
    assert output.returns["gross"].mean() > output.returns["gross"].std()
    assert volatility(output, "S") == pytest.approx(0.2, rel=0.15)


@pytest.mark.parametrize(
    ("covariance", "cause"),
    [
        ({"kind": "ledoit_wolf", "window_months": 3}, "fewer than 4 months"),
        ({"kind": "sample", "window_months": 13}, "singular"),
    ],
)
def test_a_window_with_no_month_to_spare_is_a_warning(tmp_path, covariance, cause):
    output = balanced(tmp_path).run({"S": MVE}, covariance=covariance)
    (said,) = [each for each in messages(output.findings) if "could be held out" in each]
    assert cause in said
    assert output.returns["scale_multiplier"][0] == 1 < output.returns["scale_multiplier"][-1]


def test_a_universes_strategies_share_their_estimates(tmp_path, monkeypatch):
    lengths, real = [], RiskModel.estimate

    def counted(self, returns):
        lengths.append(len(returns))
        return real(self, returns)

    monkeypatch.setattr(RiskModel, "estimate", counted)
    counts = []
    for others in ({}, {"MVE": MVE, "bolder": UA | {"confidence": 0.1}}):
        lengths.clear()
        balanced(tmp_path / str(len(others))).run({"UA": UA} | others)
        counts.append((lengths.count(WINDOW), len(lengths) - lengths.count(WINDOW)))
    # The first month is tried side by side first, and the charts take one more covariance.
    assert counts == [(18 + 2, 5 * (2 + 1))] * 2


def test_strategies_resume_together_from_caches_of_different_lengths(tmp_path):
    strategies = {"MVE": MVE, "UA": UA, "GMVP": GMVP, "rare": UA | {"rebalance_months": 4}}
    strategies |= {"slow": UA | {"cost_aware": True}, "blend": use("Blend") | HELD_OUT}
    costs = {"costs": {"trade_bps": 20}}
    for stop, names in ((54, ["MVE", "rare"]), (60, ["UA", "slow", "blend"])):
        shorter = Stage(tmp_path, gappy_panel(stop), range(FIRST + 48, FIRST + stop))
        shorter.run({name: strategies[name] for name in names}, **costs)
    warm, cold = Stage(tmp_path), Stage(tmp_path / "cold", source_months=7).run(strategies, **costs)
    assert_same(warm.run(strategies, **costs), cold)
    assert "portfolios 2004-07 to 2004-12: MVE, GMVP" in warm.ran()
    assert_same(warm.run(strategies, **costs), cold)
    assert not warm.ran()


def test_a_strategy_that_fails_leaves_the_others_of_its_chain(tmp_path):
    output = Stage(tmp_path).run({"S": use("Blend", fails="2004-09") | HELD_OUT, "MVE": MVE})
    assert [(each["strategy"], each["month"]) for each in output.failures] == [("S", "2004-09")]
    assert_same(output, Stage(tmp_path / "alone").run({"MVE": MVE}))


def test_the_curves_are_drawn_at_the_scale_of_their_month(tmp_path):
    held_out, plain = (Stage(tmp_path).run({"UA": keys}) for keys in (UA, {"use": "ua_mv"}))
    multiplier = held_out.returns["scale_multiplier"][-1]
    assert multiplier > 1.1
    scaled = plain.sensitivity.with_columns(pl.col("weight", "mv_weight") / multiplier)
    assert_frame_equal(held_out.sensitivity, scaled)


def test_counterparts_have_the_same_scale(tmp_path):
    strategies = {"UA": UA, "MVE": MVE, "old UA": {"use": "ua_mv"}, "old MVE": {"use": "mve"}}
    pairs = Stage(tmp_path).plan(strategies).comparisons.counterparts
    assert (pairs["UA"], pairs["old UA"]) == (["MVE"], ["old MVE"])


def test_without_a_target_it_changes_nothing_and_says_so(tmp_path):
    plain = {"EW": {"use": "ew"}, "whole": {"use": "mve", "fully_invested": True}}
    plain["unscaled"] = {"use": "gmvp", "target_volatility": None}
    output = Stage(tmp_path).run({name: keys | HELD_OUT for name, keys in plain.items()})
    assert_same(output, Stage(tmp_path).run(plain))
    (said,) = [each for each in messages(output.findings, "note") if "held_out" in each]
    assert said.startswith("EW, whole, unscaled: scale: held_out changed no weight")
    cash = Stage(tmp_path, edit=with_forecasts(np.zeros_like)).run({"MVE": MVE})
    assert not [each for each in cash.findings if "changed no weight" in each.message]


@pytest.mark.parametrize(
    "head", ["@dataclass(frozen=True)\nclass Own(Strategy)", "class Own(Strategy, BaseModel)"]
)
def test_a_plugins_own_field_keeps_the_key(tmp_path, head):
    (tmp_path / "own.py").write_text(
        "from dataclasses import dataclass\nfrom pydantic import BaseModel\n"
        f"from halfwidth import Strategy\n{head}:\n    scale: float = 1.0\n"
        "    def weights(self, view):\n        return {view.assets[-1]: self.scale}\n"
    )
    for scale in (0.5, 0.25):
        output = Stage(tmp_path).run({"S": {"use": f"{tmp_path}/own.py:Own", "scale": scale}})
        assert output.weights["weight"].to_list() == [scale] * 18


def test_a_bad_scale_names_the_choices(tmp_path):
    with pytest.raises(InputError, match=r"strategies\[0\]\.scale: .*'in_sample' or 'held_out'"):
        Stage(tmp_path).plan({"S": {"use": "mve", "scale": "held-out"}})
    with pytest.raises(ValueError, match="in_sample or held_out"):
        MarketView.example(scale="held-out")


def test_an_example_answers_as_a_first_month_does(tmp_path):
    stage = balanced(tmp_path)
    month = {"forecast": stage.block(stage.months[:1]).forecast}
    month["past_returns"] = stage.panel.returns[48 - WINDOW : 48]
    plain, held_out = (
        MarketView.example(**month, scale=scale).risk_aversion_for(0.2, month["forecast"])
        for scale in ("in_sample", "held_out")
    )
    assert held_out / plain == pytest.approx(stage.run({"S": MVE}).returns["scale_multiplier"][0])
