from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm

from halfwidth.forecast.basis import evaluate_basis
from support.refits import forecast, fourier_design, known_rows, make_panel, plan, run_refit

OLS = {"kind": "fourier", "winsorize": None, "target": "pooled"}
ANALYTIC = {"method": "analytic", "bartlett_lags": 0}


def orthonormal_design(panel, order):
    """The paper's columns are too collinear for statsmodels; QR keeps their span."""
    return np.linalg.qr(fourier_design(panel.ranks, order))[0]


def reference(panel, order, cov_type, **options):
    design = orthonormal_design(panel, order)
    train = known_rows(panel, range(panel.last_month))
    groups = {"groups" if cov_type == "cluster" else "time": panel.month[train] - panel.month[0]}
    fit = sm.OLS(panel.target[train], design[train]).fit(
        cov_type=cov_type, cov_kwds={**groups, "use_correction": False, **options}
    )
    new = design[panel.month == panel.last_month]
    return new @ fit.params, new @ fit.cov_params() @ new.T


@pytest.mark.parametrize("order", [1, 3])
def test_the_fourier_model_is_ols_with_errors_clustered_by_month(order):
    panel = make_panel(features=3)
    block, _ = forecast(panel, OLS, {**ANALYTIC, "fourier_order": order})
    mean, covariance = reference(panel, order, "cluster")
    np.testing.assert_allclose(block.forecast, mean, atol=1e-9)
    np.testing.assert_allclose(block.se_analytic, np.sqrt(np.diag(covariance)), rtol=1e-7)
    np.testing.assert_allclose(block.loadings @ block.loadings.T, covariance, atol=1e-9)
    weights = np.linspace(-1, 2, len(mean))
    portfolio = block.portfolio(weights)
    assert portfolio.se_analytic[0] == pytest.approx(np.sqrt(weights @ covariance @ weights))


def test_bartlett_weights_give_driscoll_kraay_errors():
    panel = make_panel()
    block, _ = forecast(panel, OLS, {**ANALYTIC, "bartlett_lags": 4})
    _, covariance = reference(panel, 3, "hac-groupsum", maxlags=4)
    np.testing.assert_allclose(block.se_analytic, np.sqrt(np.diag(covariance)), rtol=1e-7)


def test_a_network_s_error_uses_its_own_clipped_residuals_over_the_window():
    panel = make_panel()
    model = {"hidden": [], "epochs": 3, "ensemble": 1, "winsorize": 0.05, "target": "pooled"}
    refit, recipe = plan(panel, model, {**ANALYTIC, "window_months": 30}, validation=12)
    block, result = run_refit(panel, refit, recipe)

    train, window = known_rows(panel, refit.train), known_rows(panel, refit.window)
    clipped = panel.target.clip(*np.quantile(panel.target[train], [0.05, 0.95]))
    *slopes, bias = result["model_weights"][0]
    fitted = ((2 * panel.ranks - 1) @ slopes + bias) * clipped[train].std() + clipped[train].mean()
    design, new = orthonormal_design(panel, 3), panel.month == panel.last_month
    moments = design * (clipped - fitted)[:, None]
    scores = [moments[window & (panel.month == month)].sum(axis=0) for month in refit.window]
    loadings = design[new] @ np.linalg.solve(design[window].T @ design[window], np.array(scores).T)
    np.testing.assert_allclose(block.forecast, fitted[new], atol=1e-7)
    np.testing.assert_allclose(block.se_analytic, np.linalg.norm(loadings, axis=1), rtol=1e-5)


@pytest.mark.parametrize("order", [1, 3, 5, 10])
def test_the_basis_spans_the_sines_and_cosines_and_is_well_conditioned(order):
    ranks = np.linspace(0.001, 1, 1000, dtype=np.float32)[:, None]
    ours, theirs = evaluate_basis(ranks, order).T, fourier_design(ranks, order)
    assert ours.shape == theirs.shape
    np.testing.assert_allclose(ours @ np.linalg.lstsq(ours, theirs)[0], theirs, atol=1e-11)
    assert np.linalg.cond(ours.T @ ours) < 2


@pytest.mark.parametrize("target", ["pooled", "within_month"])
def test_duplicate_mirrored_and_binary_characteristics_lose_only_null_directions(target):
    plain = make_panel()
    binary = np.where(plain.ranks[:, 1] > 0.5, 0.75, 0.25)
    ranks = np.column_stack([plain.ranks[:, 0], binary]).astype(np.float32)
    lean = replace(plain, ranks=ranks)
    padded = replace(
        plain,
        ranks=np.column_stack([ranks, ranks[:, 0], 1 - ranks[:, 0]]),
        feature_names=("x", "binary", "copy", "mirror"),
    )
    settings = {**OLS, "target": target}, ANALYTIC
    (block, _), (other, result) = forecast(lean, *settings), forecast(padded, *settings)
    assert result["model_basis_rank"] == 1 + 6 + 1
    np.testing.assert_allclose(other.se_analytic, block.se_analytic, rtol=1e-5)


@pytest.mark.parametrize("model", [OLS, {"hidden": [4], "epochs": 2, "ensemble": 1}])
def test_a_characteristic_that_starts_after_training_is_left_out(model):
    panel = make_panel()
    late = np.where(panel.month > panel.last_month - 6, panel.ranks[::-1, 0], 0.5)
    wider = replace(
        panel,
        ranks=np.column_stack([late, panel.ranks]).astype(np.float32),
        feature_names=("late", *panel.feature_names),
    )
    settings = (model, {"replicates": 4, "bootstrap_epochs": 1}, 12)
    (block, _), (other, result) = forecast(panel, *settings), forecast(wider, *settings)
    assert result["model_columns"].tolist() == [1, 2]
    for name in ("forecast", "se_analytic", "se_bootstrap"):
        np.testing.assert_allclose(getattr(other, name), getattr(block, name), rtol=1e-6)
