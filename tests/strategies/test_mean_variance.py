"""The mean-variance family against its closed forms."""

import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.stats import norm

from halfwidth import Constraints
from halfwidth.portfolio.account import Holdings
from halfwidth_strategies.gmvp import MinimumVariance
from halfwidth_strategies.mve import MeanVariance
from halfwidth_strategies.risk_sensitive import RiskSensitive
from halfwidth_strategies.ua_mv import UncertaintyAverse
from support.markets import factor_returns, make_market, make_view

RETURNS = factor_returns(60, 8)
SIGMA = np.cov(RETURNS.T)


def scale(weights):
    return 0.2 / ((RETURNS @ weights).std(ddof=1) * np.sqrt(12))


def test_mve_and_gmvp_have_20_percent_volatility_over_the_window():
    view = make_view(RETURNS)
    for strategy, mean in ((MeanVariance(), view.forecast), (MinimumVariance(), np.ones(8))):
        direction = np.linalg.solve(SIGMA, mean)
        np.testing.assert_allclose(strategy.weights(view), direction * scale(direction))


def test_gmvp_without_a_target_sums_to_one():
    direction = np.linalg.solve(SIGMA, np.ones(8))
    weights = MinimumVariance(target_volatility=None).weights(make_view(RETURNS))
    np.testing.assert_allclose(weights, direction / direction.sum())


def test_ua_mv_takes_the_scale_of_mve_and_not_its_own():
    view = make_view(RETURNS)
    unscaled = UncertaintyAverse(target_volatility=None).weights(view)
    expected = unscaled * scale(np.linalg.solve(SIGMA, view.forecast))
    np.testing.assert_allclose(UncertaintyAverse().weights(view), expected)
    assert 0 < np.count_nonzero(expected) < 8
    np.testing.assert_allclose(UncertaintyAverse(0.0).weights(view), MeanVariance().weights(view))


@pytest.mark.parametrize("z", [-0.02, -0.002, 0.0, 0.002, 0.02])
def test_ua_mv_of_one_asset_is_the_soft_threshold(z):
    view = make_view(RETURNS[:, :1], forecast=np.array([z]), se_analytic=np.array([0.005]))
    expected = np.sign(z) * max(abs(z) - 0.005 * norm.ppf(0.75), 0) / (3 * SIGMA[0, 0])
    weights = UncertaintyAverse(risk_aversion=3, target_volatility=None).weights(view)
    assert weights[0] == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("se", [(0.004, 0.001), (0.001, 0.004)])
def test_ua_mv_without_a_risk_free_asset_matches_the_two_asset_closed_form(se):
    gamma, risk_free, regimes = 2.0, np.linspace(0, 0.01, 60), set()
    raw = RETURNS[:, :2] + risk_free[:, None]
    sigma, q = np.cov(raw.T), np.array(se) * norm.ppf(0.75)
    c0 = 1 / (gamma * np.var(raw[:, 0] - raw[:, 1], ddof=1))
    a, b = c0 * (q[0] + q[1]), c0 * (q[0] - q[1])
    for gap in np.linspace(-0.05, 0.05, 201):
        m = c0 * (gap + gamma * (sigma[1, 1] - sigma[0, 1]))
        regime = int(np.searchsorted([-a, b, 1 + b, 1 + a], m))
        expected = (m + a, 0.0, m - b, 1.0, m - a)[regime]
        fields = {"forecast": np.array([0.01 + gap, 0.01]), "se_analytic": np.array(se)}
        view = make_view(RETURNS[:, :2], risk_free=risk_free, **fields)
        weights = UncertaintyAverse(risk_aversion=gamma, fully_invested=True).weights(view)
        assert weights == pytest.approx([expected, 1 - expected], rel=1e-9, abs=0)
        regimes.add(regime)
    assert regimes == {0, 1, 2, 3, 4}


def test_each_error_gives_its_own_half_width():
    block = make_market(RETURNS).block
    larger = np.maximum(block.se_analytic, block.se_bootstrap)
    expected = {
        ("analytic", False): block.se_analytic * norm.ppf(0.9),
        ("conservative", False): larger * norm.ppf(0.9),
        ("bootstrap", False): np.quantile(np.abs(block.draws), 0.8, axis=1, method="weibull"),
        ("conservative", True): larger * norm.isf(0.2 / 8 / 2),
        ("bootstrap", True): block.se_bootstrap * norm.isf(0.2 / 8 / 2),
    }
    for (error, bonferroni), widths in expected.items():
        view = make_view(RETURNS, error)
        weights = UncertaintyAverse(0.8, bonferroni, target_volatility=None).weights(view)
        reference = view.optimise(view.forecast, half_width=widths)
        np.testing.assert_allclose(weights, reference, atol=1e-5)
        np.testing.assert_allclose(view.half_width(0.8, bonferroni=bonferroni), widths, rtol=1e-6)


@pytest.mark.parametrize(("held", "edge"), [(0.5, 0.007), (0.8, None), (1.2, 0.009)])
def test_cost_aware_ua_mv_trades_only_to_the_edge_of_its_no_trade_band(held, edge):
    returns = RETURNS[:, :1] / RETURNS[:, 0].std(ddof=1) / 10  # a variance of 0.01
    fields = {"forecast": np.array([0.01]), "se_analytic": np.array([0.002 / norm.ppf(0.75)])}
    previous = Holdings(np.array([0]), np.array([held]))
    view = make_view(returns, previous=previous, trade_cost=0.001, **fields)
    weights = UncertaintyAverse(cost_aware=True, target_volatility=None).weights(view)
    assert weights[0] == (held if edge is None else pytest.approx(edge / 0.01))


@pytest.mark.parametrize("prior", ["mean", 0.0, 0.01])
def test_risk_sensitive_matches_its_definition(prior):
    view, block = make_view(RETURNS, "conservative"), make_market(RETURNS).block
    loadings = block.loadings * (view.se / block.se_analytic)[:, None]
    s, v, z = loadings @ loadings.T, SIGMA / 240, view.forecast
    w, pi = s @ np.linalg.inv(s + v), np.full(8, z.mean() if prior == "mean" else prior)
    expected = np.linalg.solve(SIGMA + v @ w.T, (np.eye(8) - w) @ z + w @ pi) / 2
    expected *= scale(np.linalg.solve(SIGMA, z))
    np.testing.assert_allclose(RiskSensitive(prior).weights(view), expected, rtol=1e-8)


def test_long_only_is_optimised_and_not_clipped():
    view, root = make_view(RETURNS), np.linalg.cholesky(SIGMA)
    expected = nnls(root.T, np.linalg.solve(root, view.forecast))[0]
    weights = MeanVariance(constraints=Constraints(long_only=True)).weights(view)
    np.testing.assert_allclose(weights, expected * scale(expected), atol=1e-10)
