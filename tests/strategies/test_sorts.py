import numpy as np
import pytest
from scipy.stats import false_discovery_control, norm, ttest_1samp

from halfwidth import MarketView
from halfwidth_strategies.decile_long_short import DecileLongShort
from halfwidth_strategies.ew import EqualWeight
from halfwidth_strategies.fci_fdr import ForecastFDR
from halfwidth_strategies.highest_k import HighestK
from halfwidth_strategies.naive_fdr import NaiveFDR
from halfwidth_strategies.vw import ValueWeight
from support.markets import factor_returns, make_view


def best(forecast, passed, k):
    chosen = sorted(np.flatnonzero(passed), key=lambda asset: -forecast[asset])[:k]
    return np.isin(np.arange(len(forecast)), chosen) / len(chosen)


@pytest.mark.parametrize("procedure", ["bh", "by"])
@pytest.mark.parametrize(("hurdle_bps", "hurdle"), [(0, 0.0), (30, 0.003), ("cost", 0.002)])
@pytest.mark.parametrize("k", [3, 100])
def test_fci_fdr_matches_scipy(procedure, hurdle_bps, hurdle, k):
    view = MarketView.example(100, trade_cost=0.002)
    p_values = norm.sf((view.forecast - hurdle) / view.se)
    passed = false_discovery_control(p_values, method=procedure) <= 0.05
    weights = ForecastFDR(k, 0.05, procedure, hurdle_bps).weights(view)
    np.testing.assert_allclose(weights, best(view.forecast, passed, k))


def test_fci_fdr_holds_cash_when_nothing_passes():
    assert not ForecastFDR().weights(MarketView.example(se=1.0)).any()


def test_naive_fdr_matches_scipy_and_skips_short_histories():
    returns = factor_returns(80, 40) + np.linspace(0, 0.04, 40)
    returns[:57, -1] = returns[:56, -2] = returns[40:45, -3] = np.nan
    returns[:, -2:] += 0.2
    view = make_view(returns)
    p_values = ttest_1samp(returns[-60:, :-1], 0, alternative="greater", nan_policy="omit").pvalue
    passed = np.append(false_discovery_control(p_values) <= 0.05, False)
    assert passed[-2]
    assert 3 < passed.sum() < 37
    weights = NaiveFDR(history_months=60).weights(view)
    np.testing.assert_allclose(weights, best(view.forecast, passed, 100))


def test_the_simple_benchmarks():
    view = MarketView.example(forecast=[0.03, 0.01, 0.04, 0.02], size=[1, np.nan, 3, 4])
    assert EqualWeight().weights(view).tolist() == [0.25] * 4
    assert ValueWeight().weights(view).tolist() == [0.125, 0, 0.375, 0.5]
    assert HighestK(2).weights(view).tolist() == [0.5, 0, 0.5, 0]


def test_decile_long_short():
    view = MarketView.example(forecast=np.arange(20) / 100, size=np.arange(1, 21))
    assert DecileLongShort().weights(view).tolist() == [-0.5] * 2 + [0] * 16 + [0.5] * 2
    weights = DecileLongShort(weighting="value").weights(view)
    assert weights[[0, 1, 18, 19]] == pytest.approx([-1 / 3, -2 / 3, 19 / 39, 20 / 39])


def test_flat_forecasts_give_no_asset_both_sides():
    weights = DecileLongShort().weights(MarketView.example(20, forecast=0.01))
    assert (weights.sum(), np.abs(weights).sum()) == (0, 2)
