from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import iqr, norm

from halfwidth.config.forecast import IntervalsConfig
from halfwidth.core.errors import InputError
from halfwidth.forecast.sample import Sample
from halfwidth.forecast.seeds import Draw
from halfwidth.forecast.uncertainty.bootstrap import replicate_chunks
from halfwidth.forecast.uncertainty.multipliers import monthly_multipliers, row_multipliers
from halfwidth.forecast.uncertainty.select import resolve_error
from halfwidth.forecast.uncertainty.serial import Bartlett
from support.refits import forecast, make_panel, plan, unrounded_block

OLS = {"kind": "fourier", "winsorize": None}
NETWORK = {"hidden": [8], "epochs": 30, "ensemble": 3, "learning_rate": 0.01, "decay": True}


def test_for_least_squares_each_draw_is_the_loadings_times_its_multipliers():
    panel = make_panel()
    refit, recipe = plan(panel, {**OLS, "target": "pooled"}, {"replicates": 25, "bartlett_lags": 0})
    block = unrounded_block(panel, refit, recipe)
    multipliers = [
        recipe.random(refit, Draw.MULTIPLIERS, replicate).standard_normal(len(refit.window))
        for replicate in range(25)
    ]
    np.testing.assert_allclose(block.draws, block.loadings @ np.array(multipliers).T, atol=1e-7)


def test_a_network_s_bootstrap_finds_the_error_of_a_mean_of_months():
    panel = make_panel(assets=60, months=121)
    block, _ = forecast(panel, NETWORK, {"replicates": 200})
    known = panel.returns[:-1]
    expected = np.nanmean(known, axis=1).std() / np.sqrt(len(known))
    portfolio = block.portfolio(np.full(len(block.asset), 1 / len(block.asset)))
    assert portfolio.se_bootstrap[0] == pytest.approx(expected, rel=0.2)
    assert portfolio.se_analytic[0] == pytest.approx(expected, rel=0.1)


def test_errors_and_half_widths_follow_their_formulas():
    block, _ = forecast(make_panel(), OLS, {"replicates": 40})
    draws = block.draws.astype(float)
    np.testing.assert_allclose(block.se(resolve_error("bootstrap")), iqr(draws, axis=1) / 1.349)
    larger = np.maximum(block.se_analytic, block.se_bootstrap)
    assert 0 < (larger == block.se_analytic).mean() < 1
    np.testing.assert_allclose(
        block.half_width(0.9, resolve_error("conservative")), larger * norm.ppf(0.95)
    )
    # A further draw stays under the 37th of 40 with probability 37/41.
    np.testing.assert_allclose(
        block.half_width(37 / 41, resolve_error("bootstrap")), np.sort(abs(draws))[:, 36]
    )
    assert not block.half_width(0, resolve_error("bootstrap")).any()
    np.testing.assert_allclose(
        block.half_width(0.9, resolve_error("bootstrap"), tests=20),
        block.se_bootstrap * norm.ppf(1 - 0.1 / 40),
    )
    with pytest.raises(InputError, match="confidence"):
        block.half_width(95, resolve_error("analytic"))


def test_ensemble_variance_adds_the_members_spread_and_nothing_else():
    panel, intervals = make_panel(), {"replicates": 400, "bootstrap_epochs": 1}
    model = {"hidden": [], "epochs": 1, "ensemble": 4}
    plain, result = forecast(panel, model, intervals)
    wider, _ = forecast(panel, model, {**intervals, "ensemble_variance": True})
    inputs, weights = 2 * panel.ranks[panel.month == panel.last_month] - 1, result["model_weights"]
    members = (inputs @ weights[:, :-1].T + weights[:, -1]) * result["model_deviation"]
    members -= members.mean(axis=0)
    added = (wider.draws - plain.draws).std(axis=1)
    np.testing.assert_allclose(added, members.std(axis=1, ddof=1), rtol=0.15)
    np.testing.assert_array_equal(wider.forecast, plain.forecast)


@pytest.mark.parametrize(("members", "replicates"), [(8, 100), (1, 100), (8, 5), (3, 131)])
def test_every_replicate_is_in_one_chunk_with_others_of_its_member(members, replicates):
    _, recipe = plan(make_panel(), {"ensemble": members}, {"replicates": replicates})
    chunks = replicate_chunks(recipe)
    assert sorted(number for chunk in chunks for number in chunk) == list(range(replicates))
    assert all(len({number % members for number in chunk}) == 1 for chunk in chunks)


def test_all_assets_of_a_month_share_one_multiplier():
    panel = make_panel()
    refit, recipe = plan(panel)
    window = Sample.of(panel, refit.window)

    def distinct(scheme, keys):
        values = row_multipliers(
            window, refit, replace(recipe, wrong_scheme=scheme), Bartlett(2), 0
        )
        return len(set(values)), len(set(zip(keys, values, strict=True)))

    assert distinct(None, window.month) == (72, 72)
    assert distinct("asset", window.asset) == (30, 30)
    assert distinct("asset_month", window.month) == (len(window.month),) * 2


@pytest.mark.parametrize(
    ("scheme", "lags", "correlations"),
    [
        ("month", 0, [1, 0, 0, 0]),
        ("month", 3, [1, 3 / 4, 2 / 4, 1 / 4]),
        ("block", 9, [1, 2 / 3, 1 / 3, 0]),
        ("stationary", 9, [1, 2 / 3, 4 / 9, 8 / 27]),
    ],
)
def test_multipliers_have_their_scheme_s_autocorrelation(scheme, lags, correlations):
    config, random = IntervalsConfig(multipliers=scheme, block_months=3), np.random.default_rng(0)
    values = np.array(
        [monthly_multipliers(12, config, Bartlett(lags), random) for _ in range(8000)]
    )
    for first in (0, 4):
        measured = [np.mean(values[:, first] * values[:, first + lag]) for lag in range(4)]
        np.testing.assert_allclose(measured, correlations, atol=0.05)
