import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.linear_model import Ridge

from halfwidth.core.errors import InputError
from halfwidth.forecast.cautions import RIDGE_COVERAGE, recipe_findings
from support.refits import forecast, fourier_design, known_rows, make_panel, plan

PANEL = make_panel(features=3)
CLOSED = {"method": "analytic", "bartlett_lags": 0, "fourier_order": 1}
X = 2 * PANEL.ranks.astype(float) - 1
TEST = PANEL.month == PANEL.last_month


def within(values):
    means = {month: np.nanmean(values[PANEL.month == month], axis=0) for month in set(PANEL.month)}
    return values - np.array([means[month] for month in PANEL.month])


def reference(months, l2, target):
    """Every row's forecast, by scikit-learn."""
    rows = known_rows(PANEL, months)
    if target == "pooled":
        return Ridge(l2 * rows.sum()).fit(X[rows], PANEL.target[rows]).predict(X)
    fit = Ridge(l2 * rows.sum(), fit_intercept=False)
    fit.fit(within(X)[rows], within(PANEL.target)[rows])
    return PANEL.target[rows].mean() + fit.predict(within(X))


@pytest.mark.parametrize("again", [False, True])
@pytest.mark.parametrize("target", ["pooled", "within_month"])
def test_it_is_scikit_learn_s_ridge_with_the_penalty_that_validates_best(target, again):
    grid = [30.0, 0.01, 3.0]
    model = {"kind": "ridge", "l2": grid, "target": target, "winsorize": None}
    model["refit_with_validation"] = again
    refit, _ = plan(PANEL, model, CLOSED, validation=24)
    block, result = forecast(PANEL, model, CLOSED, validation=24)
    rows = known_rows(PANEL, refit.validation)
    losses = [
        np.mean((reference(refit.train, l2, target) - PANEL.target)[rows] ** 2) for l2 in grid
    ]
    assert result["model_l2"] == grid[np.argmin(losses)] != grid[0]
    months = [*refit.train, *(refit.validation if again else ())]
    np.testing.assert_allclose(block.forecast, reference(months, result["model_l2"], target)[TEST])


def test_its_error_is_the_clustered_one_of_its_own_residuals():
    model = {"kind": "ridge", "l2": 0.5, "target": "pooled", "winsorize": None}
    refit, _ = plan(PANEL, model, CLOSED)
    block, _ = forecast(PANEL, model, CLOSED)
    rows, design = known_rows(PANEL, refit.train), fourier_design(PANEL.ranks, 1)
    residuals = (PANEL.target - reference(refit.train, 0.5, "pooled"))[rows]
    meat = sm.stats.sandwich_covariance.S_crosssection(
        design[rows] * residuals[:, None], PANEL.month[rows] - PANEL.first_month
    )
    reach = np.linalg.solve(design[rows].T @ design[rows], design[TEST].T)
    np.testing.assert_allclose(block.se_analytic, np.sqrt(np.diag(reach.T @ meat @ reach)), 1e-5)


@pytest.mark.parametrize("kind", ["ridge", "boosted_trees"])
def test_the_errors_rest_on_the_months_that_were_trained_on(kind):
    refit, _ = plan(PANEL, {"kind": kind}, CLOSED, validation=24)
    assert refit.window == refit.train
    refit, _ = plan(PANEL, {"kind": kind, "refit_with_validation": True}, CLOSED, validation=24)
    assert refit.window == range(refit.train.start, refit.test.start)


@pytest.mark.parametrize("method", ["bootstrap", "conservative"])
@pytest.mark.parametrize(
    "model",
    [
        {"kind": "ridge"},
        {"kind": "boosted_trees"},
        {"kind": "average", "of": [{"kind": "mlp"}, {"kind": "fourier"}]},
    ],
    ids=lambda model: model["kind"],
)
def test_a_bootstrap_is_refused(model, method):
    with pytest.raises(InputError, match=f"kind: {model['kind']} has only the closed-form"):
        plan(PANEL, model, {"method": method})


def test_only_a_purely_linear_model_is_warned_of():
    for other, is_warned in (("ridge", True), ("boosted_trees", False)):
        model = {"kind": "average", "of": [{"kind": "ridge"}, {"kind": other}]}
        refit, recipe = plan(PANEL, model, CLOSED, validation=24)
        found = [each.message for each in recipe_findings(recipe, refit, [])]
        assert found == [RIDGE_COVERAGE] * is_warned


OWN = {"kind": "sklearn", "use": "sklearn.linear_model:LinearRegression"}


@pytest.mark.parametrize(
    "model", [OWN, {"kind": "average", "of": [OWN, {"kind": "fourier"}]}], ids=["own", "average"]
)
def test_any_least_squares_is_as_unsure_of_a_late_characteristic_as_ridge_is(model):
    panel = make_panel(assets=60, months=200, features=2)
    assert plan(panel, model, CLOSED, validation=120)[0].window.stop == panel.last_month
    panel.ranks[panel.month < panel.first_month + 65, 1] = 0.5
    ours = forecast(panel, model, CLOSED, validation=120)[0]
    ridge = forecast(panel, {"kind": "ridge", "l2": 0}, CLOSED, validation=120)[0]
    np.testing.assert_allclose(ours.se_analytic, ridge.se_analytic, rtol=0.02)


def test_a_sample_of_several_tiles_is_centred_by_whole_months():
    panel = make_panel(assets=500, features=2)
    known = np.isfinite(panel.target) & (panel.month < panel.last_month)
    frame = pd.DataFrame(np.column_stack([2.0 * panel.ranks.astype(float) - 1, panel.target]))
    centred = (frame - frame.groupby(panel.month).transform("mean")).to_numpy()[known]
    _, result = forecast(panel, {"kind": "ridge", "l2": 0, "winsorize": None}, CLOSED)
    slopes = result["model_weights"][0, 1:] * result["model_deviation"]
    np.testing.assert_allclose(slopes, np.linalg.lstsq(centred[:, :2], centred[:, 2])[0])
