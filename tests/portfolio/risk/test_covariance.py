import numpy as np
import pytest
from sklearn.covariance import LedoitWolf

from halfwidth.portfolio.errors import PortfolioError
from support.markets import estimate_covariance, factor_returns


def test_sample_covariance_divides_by_n_minus_one():
    returns = factor_returns(40, 6)
    np.testing.assert_allclose(estimate_covariance(returns, "sample").matrix, np.cov(returns.T))


@pytest.mark.parametrize("assets", [5, 80])
def test_ledoit_wolf_matches_scikit_learn(assets):
    returns = factor_returns(40, assets)
    expected = LedoitWolf().fit(returns).covariance_
    np.testing.assert_allclose(estimate_covariance(returns, "ledoit_wolf").matrix, expected)


def plain_poet(returns):
    """By SVD and eigenvalues, where the library uses a Gram matrix and Cholesky factors."""
    (n, p), centred = returns.shape, returns - returns.mean(axis=0)
    left, values, right = np.linalg.svd(centred, full_matrices=False)
    common = {k: left[:, :k] * values[:k] @ right[:k] for k in range(1, 9)}
    penalty = (n + p) / (n * p) * np.log(n * p / (n + p))
    k = min(common, key=lambda k: np.log(np.mean((centred - common[k]) ** 2)) + k * penalty)
    residuals, threshold = centred - common[k], 0.5
    correlation, deviation = np.corrcoef(residuals.T), residuals.std(axis=0, ddof=1)
    while True:
        cut = threshold * (1 / np.sqrt(p) + np.sqrt(np.log(p) / n))
        sparse = np.sign(correlation) * np.maximum(np.abs(correlation) - cut, 0)
        np.fill_diagonal(sparse, 1)
        if np.linalg.eigvalsh(sparse)[0] > 0.05:
            return np.cov(common[k].T) + sparse * np.outer(deviation, deviation), k, threshold
        threshold += 0.25


@pytest.mark.parametrize(("months", "assets"), [(120, 30), (60, 150)])
def test_poet_matches_its_definition(months, assets):
    returns = factor_returns(months, assets)
    returns[:, 1:6] = returns[:, :1] + 0.1 * returns[:, 1:6]  # near twins force a higher threshold
    matrix, factors, threshold = plain_poet(returns)
    estimate = estimate_covariance(returns, "poet")
    assert (estimate.factors, estimate.threshold) == (factors, threshold)
    np.testing.assert_allclose(estimate.matrix, matrix, atol=1e-14)


def test_poet_finds_the_number_of_factors():
    random = np.random.default_rng(0)
    returns = random.normal(size=(200, 3)) @ random.normal(size=(3, 90))
    assert estimate_covariance(returns + random.normal(size=(200, 90)), "poet").factors == 3


@pytest.mark.parametrize("assets", [1, 2, 3, 5, 9])
def test_poet_can_be_inverted_for_a_handful_of_assets(assets):
    returns = factor_returns(60, assets)
    estimate = estimate_covariance(returns, "poet")
    np.testing.assert_allclose(estimate.matrix.diagonal(), returns.var(axis=0, ddof=1))
    np.testing.assert_allclose(estimate.solve(estimate.matrix), np.eye(assets), atol=1e-9)


def test_a_singular_covariance_says_what_to_change():
    with pytest.raises(PortfolioError, match=r"singular.*covariance\.kind"):
        estimate_covariance(factor_returns(10, 12), "sample").solve(np.ones(12))
