from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.stats import chi2

from halfwidth.forecast.block import ForecastBlock
from halfwidth.forecast.uncertainty.select import resolve_error
from halfwidth.workflows.coverage.worlds import SyntheticWorld
from halfwidth.workflows.split_check.comparison import Comparison
from halfwidth.workflows.split_check.null import Null
from halfwidth.workflows.split_check.scopes import long_short_weights
from support.split_checks import error_rates, simulated_verdicts

HISTORY = next(SyntheticWorld("stocks", 60, 12, 3).draws(np.random.default_rng(0)))
ANALYTIC = [resolve_error("analytic")]


def block(forecast, loadings):
    return ForecastBlock(
        month=np.full(60, HISTORY.test.start),
        asset=HISTORY.panel.assets,
        forecast=forecast,
        se_analytic=np.linalg.norm(loadings, axis=1),
        loadings=loadings.astype(np.float32),
    )


def market_loadings(random, rows=60):
    """A level that all assets share, and 30 smaller directions."""
    return np.c_[np.full(rows, 4e-3), 4e-4 * random.standard_normal((rows, 30))]


def verdicts_of(*blocks, errors=ANALYTIC):
    table = Comparison.of(blocks, HISTORY.panel, errors).verdicts
    return {row["scope"]: row for row in table.to_dicts()}


@pytest.mark.parametrize("freedom", [1, 4, 50, 500])
@pytest.mark.parametrize("tail", [0.005, 0.995])
def test_independent_rows_give_a_chi_square(freedom, tail):
    null = Null.of(np.eye(freedom), np.eye(freedom))
    assert null.degrees_of_freedom == pytest.approx(freedom)
    beyond = chi2.cdf(freedom * null.quantile(tail), freedom)
    assert beyond == pytest.approx(tail, abs=0.0007)


def test_the_null_of_rows_that_share_a_level_is_that_of_a_simulation():
    random = np.random.default_rng(1)
    first, second = market_loadings(random), 2 * market_loadings(random)
    differences = first @ random.standard_normal((31, 100_000))
    differences -= second @ random.standard_normal((31, 100_000))
    squares = np.mean(np.square(differences) / differences.var(axis=1, keepdims=True), axis=0)
    null = Null.of(first, second)
    assert null.degrees_of_freedom == pytest.approx(2 / squares.var(), rel=0.05)
    assert np.mean(squares < null.quantile(0.005)) == pytest.approx(0.005, abs=0.0015)
    assert np.mean(squares > null.quantile(0.995)) == pytest.approx(0.005, abs=0.0015)


def test_every_figure_is_that_of_the_full_covariance_matrix():
    random = np.random.default_rng(2)
    loadings = [market_loadings(random), market_loadings(random)]
    forecasts = [2 * each @ random.standard_normal(31) for each in loadings]
    found = verdicts_of(*map(block, forecasts, loadings))

    ranks = HISTORY.panel.ranks[-60:].T
    weights = {
        "assets": np.eye(60),
        "relative": np.eye(60) - 1 / 60,
        "long_short": ((ranks > 40.5 / 60) / 20 - (ranks < 20.5 / 60) / 20),
        "equal_weight": np.full((1, 60), 1 / 60),
    }
    assert found.keys() == weights.keys()
    for scope, held in weights.items():
        covariance = held @ sum(each @ each.T for each in loadings) @ held.T
        se = np.sqrt(np.diag(covariance))
        z = held @ (forecasts[0] - forecasts[1]) / se
        freedom = len(z) ** 2 / np.square(covariance / np.outer(se, se)).sum()
        assert found[scope]["ratio"] == pytest.approx(np.mean(z**2) ** -0.5, rel=1e-5)
        assert found[scope]["inside_95"] == pytest.approx(np.mean(np.abs(z) <= 1.959964))
        assert found[scope]["degrees_of_freedom"] == pytest.approx(freedom, rel=1e-5)


def test_one_unlucky_level_takes_most_assets_outside_and_is_no_alarm():
    random = np.random.default_rng(3)
    first, second = market_loadings(random), market_loadings(random)
    shocks = np.c_[[1.8, -1.8], random.standard_normal((2, 30))]
    found = verdicts_of(block(first @ shocks[0], first), block(second @ shocks[1], second))
    assert found["assets"]["inside_95"] < 0.5
    assert {row["verdict"] for row in found.values()} == {"consistent"}


def test_draws_that_move_together_widen_the_range():
    random = np.random.default_rng(4)
    loadings = market_loadings(random)
    plain = [block(loadings @ random.standard_normal(31), loadings) for _ in range(2)]
    draws = np.outer(loadings[:, 1], random.standard_normal(50))
    with_draws = [replace(each, draws=draws) for each in plain]
    assert verdicts_of(*plain)["relative"]["degrees_of_freedom"] > 10
    assert verdicts_of(*with_draws)["relative"]["degrees_of_freedom"] == pytest.approx(1)


def test_errors_of_zero_are_never_called_consistent():
    none = np.zeros((60, 5))
    found = verdicts_of(block(np.full(60, 0.01), none), block(np.full(60, 0.007), none))
    assert (found["assets"]["verdict"], found["assets"]["ratio"]) == ("too narrow", 0)
    assert (found["long_short"]["verdict"], found["long_short"]["ratio"]) == ("no evidence", None)


def test_a_sort_keeps_ties_together():
    flag = np.r_[np.full(8, 0.45), 0.95, 0.95].astype(np.float32)
    [weights] = long_short_weights(flag[:, None])
    assert weights == pytest.approx([-1 / 8] * 8 + [0.5, 0.5])


def test_in_a_world_where_least_squares_has_the_right_errors_it_rarely_objects():
    world = SyntheticWorld("stocks", 40, 144, 4)
    verdicts = pl.concat(simulated_verdicts(world, 0, seed) for seed in range(25))
    rates = error_rates(verdicts)
    relative = rates.filter(scope="relative").row(0, named=True)
    assert relative["real_ratio"] == pytest.approx(1, abs=0.12)  # 3 sampling errors
    assert (rates["narrow"] + rates["wide"]).max() <= 8
    assert relative["narrow_at_0.5"] >= 80
