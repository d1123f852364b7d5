"""Forecasts, histories and sizes that do not tell the assets apart."""

import numpy as np
import pytest

from halfwidth import Constraints, MarketView
from halfwidth_strategies.fci_fdr import ForecastFDR
from halfwidth_strategies.mve import MeanVariance
from halfwidth_strategies.naive_fdr import NaiveFDR
from support.markets import Stage, factor_returns, make_panel, messages, with_forecasts


def jitter(z, step):
    return step * (np.arange(len(z)) % 3 - 1)


EQUAL = {
    "exactly": lambda z: np.full(len(z), 0.005),
    "in float64": lambda z: 0.005 + jitter(z, np.spacing(0.005)),
    "in float32": lambda z: 0.005 + jitter(z, float(np.spacing(np.float32(0.005)))),
}
ZERO = {"zero": np.zeros_like, "zero in float32": lambda z: jitter(z, 5e-10)}
LIMITS = [{}, {"max_weight": 0.1}, {"max_leverage": 1}, {"max_turnover": 0.5}]
LIMITS.append({key: value for each in LIMITS for key, value in each.items()})
TOP = """
from dataclasses import dataclass
from halfwidth import Strategy, equal_weight_top

@dataclass(frozen=True)
class Top(Strategy):
    def weights(self, view):
        return equal_weight_top(view.size > 3, 2)
"""


def assert_cash(output, strategies):
    assert not output.failures
    assert output.weights.is_empty()
    (warning,) = messages(output.findings)
    assert warning.startswith(f"{', '.join(strategies)}: in 18 months")
    assert "held in cash" in warning


@pytest.mark.parametrize("case", EQUAL | ZERO)
def test_a_dollar_neutral_portfolio_of_equal_forecasts_is_cash(tmp_path, case):
    rules = [{"use": "mve"}, {"use": "mve", "target_volatility": None}, {"use": "ua_mv"}]
    rules += [{"use": "ua_mv", "confidence": 0}, {"use": "ua_mv", "cost_aware": True}]
    strategies = {
        f"S{at}{to}": rule | {"constraints": limits | {"dollar_neutral": True}}
        for at, rule in enumerate(rules)
        for to, limits in enumerate(LIMITS)
    }
    stage = Stage(tmp_path, edit=with_forecasts((EQUAL | ZERO)[case]))
    assert_cash(stage.run(strategies, costs={"trade_bps": 10}), strategies)


@pytest.mark.parametrize("case", ZERO)
def test_forecasts_of_zero_leave_every_optimiser_in_cash(tmp_path, case):
    strategies = {use: {"use": use} for use in ("mve", "ua_mv", "risk_sensitive")}
    strategies["prior"] = {"use": "risk_sensitive", "prior": 0.01}
    strategies["long"] = {"use": "mve", "constraints": {"long_only": True}}
    assert_cash(Stage(tmp_path, edit=with_forecasts(ZERO[case])).run(strategies), strategies)


def test_equal_forecasts_above_zero_buy_the_portfolio_of_least_variance(tmp_path):
    stage = Stage(tmp_path, edit=with_forecasts(EQUAL["in float32"]))
    output = stage.run({"MVE": {"use": "mve"}, "GMVP": {"use": "gmvp"}})
    mve, gmvp = (output.weights.filter(strategy=name)["weight"] for name in ("MVE", "GMVP"))
    np.testing.assert_allclose(mve, gmvp, rtol=1e-10)
    (warning,) = messages(output.findings, but="volatility")
    assert warning.startswith("MVE: in 18 months, first in 2004-01, the forecasts were all equal")


@pytest.mark.parametrize("limits", LIMITS[:3])
def test_a_small_real_difference_is_still_a_signal(limits):
    rule = MeanVariance(constraints=Constraints(dollar_neutral=True, **limits))
    signal = MarketView.example().forecast
    faint, plain = (MarketView.example(forecast=z) for z in (0.005 + 1e-5 * signal, signal))
    np.testing.assert_allclose(rule.weights(faint), rule.weights(plain), atol=1e-8)


def test_long_only_does_not_buy_a_forecast_that_is_positive_by_rounding():
    view = MarketView.example(forecast=[-0.01, 1e-18, -0.02])
    assert not MeanVariance(constraints=Constraints(long_only=True)).weights(view).any()


def test_rounding_error_does_not_clear_a_hurdle():
    view = MarketView.example(forecast=[float(np.float32(0.003)), 0.004], se=0.0)
    assert view.forecast[0] > 0.003
    assert ForecastFDR(hurdle_bps=30).weights(view).tolist() == [0, 1]


@pytest.mark.parametrize("step", [0, 1e-18, 1e-7])
def test_a_constant_history_is_no_discovery(step):
    returns = factor_returns(60, 3) - [0, 0.05, -0.05]
    returns[:, 0] = 0.001 + jitter(returns, step)
    assert NaiveFDR().weights(MarketView.example(past_returns=returns)).tolist() == [0, 0, 1]


def ties(output, level="warning"):
    return [message for message in messages(output.findings, level) if " ties " in message]


@pytest.mark.parametrize("step", [0, 2e-9])
@pytest.mark.parametrize("use", ["highest_k", "fci_fdr", "naive_fdr", "decile_long_short"])
def test_a_sort_that_ties_decide_is_a_warning(tmp_path, use, step):
    def two_values(z):
        return np.where(np.arange(len(z)) % 12 < 8, 0.03, 0.02) + jitter(z, step)

    stage = Stage(tmp_path, make_panel(factor_returns(66, 12) + 0.05))
    strategies = {"S": {"use": use} | ({} if use == "decile_long_short" else {"k": 3})}
    assert not ties(stage.run(strategies))
    stage.edit = with_forecasts(two_values)
    (warning,) = ties(stage.run(strategies))
    assert warning.startswith("S: in 18 months, first in 2004-01, ties chose up to 100%")


def test_a_plugins_ties_are_reported(tmp_path):
    (tmp_path / "top.py").write_text(TOP)
    (warning,) = ties(Stage(tmp_path).run({"Mine": {"use": f"{tmp_path / 'top.py'}:Top"}}))
    assert warning.startswith("Mine: in 18 months")


def test_one_tie_is_a_note_and_a_tie_that_decides_nothing_is_not_told(tmp_path):
    def one_tie(arrays):
        rank = np.arange(len(arrays["forecast"])) % 12
        tied = (rank == 5) & (arrays["month"] == stage.months[2])
        return arrays | {"forecast": 0.02 - 0.001 * (rank - tied)}

    stage = Stage(tmp_path, make_panel(factor_returns(66, 12)), edit=one_tie)
    output = stage.run({f"Top {k}": {"use": "highest_k", "k": k} for k in (4, 5, 6)})
    assert not messages(output.findings)
    (note,) = ties(output, "note")
    assert note.startswith("Top 5: in 2004-03, ties chose up to 20%")


@pytest.mark.parametrize(
    ("universe", "share"),
    [
        ({"largest": 8}, "50%"),
        ({"min_size_quantile": 0.25}, "50%"),
        ({"largest": 4}, None),
        ({"min_size_quantile": 0.7}, None),
    ],
)
def test_a_universe_cut_among_equal_sizes_is_a_warning(tmp_path, universe, share):
    panel = make_panel(factor_returns(66, 12), size=np.array([1.0] * 8 + [2, 3, 4, 5]))
    strategies = {"EW": {"use": "ew", "universe": "u"}}
    told = ties(Stage(tmp_path, panel).run(strategies, universes={"u": universe}))
    assert [f"size decided up to {share}" in each for each in told] == [True] * bool(share)
