"""``model.target: within_month``, the default."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.linear_model import Ridge

from halfwidth.core.errors import InputError
from halfwidth.data.ranks import monthly_ranks
from halfwidth.forecast.seeds import Draw
from support.refits import (
    START,
    forecast,
    fourier_design,
    known_rows,
    make_panel,
    plan,
    unrounded_block,
)

OLS = {"kind": "fourier", "winsorize": None}
NETWORK = {"hidden": [8], "epochs": 8, "ensemble": 2, "learning_rate": 0.01, "winsorize": None}
RIDGE = {"kind": "sklearn", "use": "sklearn.linear_model:Ridge", "winsorize": None}
ANALYTIC = {"method": "analytic", "bartlett_lags": 0}


def demeaned(values, panel):
    frame = pd.DataFrame(values)
    return (frame - frame.groupby(panel.month).transform("mean")).to_numpy().squeeze()


def complete(panel):
    return replace(panel, target=np.nan_to_num(panel.target))


def test_least_squares_has_month_effects_a_common_level_and_clustered_errors():
    panel = complete(make_panel(features=3))
    block, _ = forecast(panel, OLS, ANALYTIC)
    waves = np.linalg.qr(fourier_design(panel.ranks, 3))[0][:, 1:]
    train, new = panel.month < panel.last_month, panel.month == panel.last_month

    dummies = pd.get_dummies(panel.month[train]).to_numpy(float)
    slopes = np.linalg.lstsq(np.c_[waves[train], dummies], panel.target[train])[0][:18]
    expected = panel.target[train].mean() + (waves[new] - waves[new].mean(axis=0)) @ slopes
    np.testing.assert_allclose(block.forecast, expected, atol=1e-9)

    design = sm.add_constant(demeaned(waves, panel))
    clusters = {"groups": panel.month[train], "use_correction": False}
    fit = sm.OLS(panel.target[train], design[train]).fit(cov_type="cluster", cov_kwds=clusters)
    covariance = design[new] @ fit.cov_params() @ design[new].T
    np.testing.assert_allclose(block.loadings @ block.loadings.T, covariance, atol=1e-9)


def test_any_model_s_forecast_and_error_take_their_means_over_rows_without_a_return_too():
    panel = make_panel()
    panel.target[panel.ranks[:, 1] > 0.9] = np.nan
    block, _ = forecast(panel, RIDGE, ANALYTIC)
    train, new = known_rows(panel, range(panel.last_month)), panel.month == panel.last_month
    inputs = 2.0 * panel.ranks - 1
    output = Ridge().fit(inputs[train], demeaned(panel.target, panel)[train]).predict(inputs)
    fitted = panel.target[train].mean() + demeaned(output, panel)
    np.testing.assert_allclose(block.forecast, fitted[new], atol=1e-7)

    waves = np.linalg.qr(fourier_design(panel.ranks, 3))[0][:, 1:]
    design = sm.add_constant(demeaned(waves, panel))
    moments = pd.DataFrame(design * (panel.target - fitted)[:, None])[train]
    scores = moments.groupby(panel.month[train]).sum().to_numpy()
    loadings = design[new] @ np.linalg.solve(design[train].T @ design[train], scores.T)
    np.testing.assert_allclose(block.loadings, loadings, atol=1e-8)


def test_a_replicate_moves_the_level_and_the_cross_section_as_the_loadings_say():
    panel = complete(make_panel())
    refit, recipe = plan(panel, OLS, {"replicates": 25, "bartlett_lags": 0})
    block = unrounded_block(panel, refit, recipe)
    multipliers = [recipe.random(refit, Draw.MULTIPLIERS, b).standard_normal(72) for b in range(25)]
    np.testing.assert_allclose(block.draws, block.loadings @ np.array(multipliers).T, atol=1e-7)


@pytest.mark.parametrize("model", [OLS, NETWORK, RIDGE], ids=["fourier", "mlp", "sklearn"])
def test_the_market_s_returns_move_the_level_and_nothing_else(model):
    panel = make_panel()
    market = np.random.default_rng(1).normal(0.02, 0.1, 73)[panel.month - START]
    before, _ = forecast(panel, model, ANALYTIC, 12)
    after, _ = forecast(replace(panel, target=panel.target + market), model, ANALYTIC, 12)
    rise = market[known_rows(panel, range(START + 60))].mean()
    np.testing.assert_allclose(after.forecast - before.forecast, rise, atol=1e-6)
    assert np.ptp(before.forecast) > 0.01


def test_early_stopping_judges_the_cross_section_alone():
    panel, model = make_panel(), {**NETWORK, "hidden": [], "ensemble": 1, "l2": [0]}
    model |= {"learning_rate": 0.05}
    rows, losses = known_rows(panel, range(START + 48, START + 72)), []
    for epochs in range(1, 13):
        _, result = forecast(panel, {**model, "epochs": epochs, "patience": None}, ANALYTIC, 24)
        output = (2 * panel.ranks - 1) @ result["model_weights"][0, :-1] * result["model_deviation"]
        losses.append(np.mean((demeaned(output, panel) - demeaned(panel.target, panel))[rows] ** 2))
    _, result = forecast(panel, {**model, "epochs": 12, "patience": 12}, ANALYTIC, 24)
    assert result["model_epochs"].tolist() == [np.argmin(losses) + 1]


def test_a_flag_whose_share_drifts_costs_about_what_a_steady_one_does():
    panel = make_panel(assets=200, months=121)

    def with_flag(share):
        values = np.c_[panel.ranks[:, 0], panel.ranks[:, 1] < share]
        flagged = replace(panel, ranks=monthly_ranks(values, panel.month))
        return forecast(flagged, OLS, ANALYTIC, 24)[0]

    steady, drifting = with_flag(0.4), with_flag(0.1 + 0.3 * (panel.month - START) / 120)
    np.testing.assert_allclose(drifting.se_analytic, steady.se_analytic, rtol=0.2)
    np.testing.assert_allclose(drifting.forecast, steady.forecast, atol=0.005)


def test_a_rare_flag_keeps_its_own_error():
    panel = complete(make_panel(assets=500, noise=0.05))
    flagged = panel.asset == panel.asset[-1]
    panel = replace(panel, ranks=monthly_ranks(np.c_[panel.ranks[:, 0], flagged], panel.month))
    block, _ = forecast(panel, OLS, ANALYTIC)
    own = 0.05 / np.sqrt(flagged.sum() - 1)
    assert np.linalg.norm(block.loadings[-1] - block.loadings.mean(0)) == pytest.approx(
        own, rel=0.25
    )


def test_least_squares_takes_its_error_from_the_months_that_it_was_fitted_to():
    panel = make_panel(months=97)
    panel.ranks[panel.month < START + 48, 1] = 0.5  # 12 months to train on, and 36 to validate
    with_validation, _ = forecast(panel, OLS, ANALYTIC, 36)
    panel.target[panel.month >= START + 60] = np.nan
    np.testing.assert_allclose(
        with_validation.se_analytic, forecast(panel, OLS, ANALYTIC)[0].se_analytic
    )


@pytest.mark.parametrize("model", [OLS, RIDGE], ids=["fourier", "sklearn"])
@pytest.mark.parametrize(("months", "columns"), [(1, [0]), (11, [0]), (12, [0, 1])])
def test_a_characteristic_with_few_training_months_waits_for_more(model, months, columns):
    panel = make_panel()
    panel.ranks[panel.month < START + 60 - months, 1] = 0.5
    assert forecast(panel, model, ANALYTIC, 12)[1]["model_columns"].tolist() == columns


def test_returns_that_differ_only_between_months_are_refused():
    panel = make_panel()
    with pytest.raises(InputError, match="all assets have the same return"):
        plan(replace(panel, target=np.sin(panel.month) / 10))
