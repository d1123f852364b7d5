import subprocess
import sys
from dataclasses import replace

import lightgbm
import numpy as np
import pytest

from halfwidth.forecast.cautions import recipe_findings
from support.refits import forecast, known_rows, make_panel, plan
from support.studies import write_study

CLOSED = {"method": "analytic"}
TREES = {"kind": "boosted_trees", "winsorize": None}


def interaction(ranks):
    return 0.05 * np.sign(ranks[:, 0] - 0.5) * np.sign(ranks[:, 1] - 0.5) + 0.02 * ranks[:, 0]


@pytest.fixture(scope="module")
def panel():
    panel = make_panel(assets=100, features=3, signal=0)
    return replace(panel, target=panel.target + interaction(panel.ranks))


def test_they_learn_an_interaction_that_ridge_cannot_and_choose_the_leaves_for_it(panel):
    truth = interaction(panel.ranks[panel.month == panel.last_month])
    trees, result = forecast(panel, TREES | {"leaves": [2, 7]}, CLOSED, validation=24)
    ridge, _ = forecast(panel, {"kind": "ridge"}, CLOSED, validation=24)
    assert result["model_leaves"] == 7
    assert 1 < result["model_epochs"][0] < 1000
    assert (
        np.corrcoef(trees.forecast, truth)[0, 1]
        > 0.9
        > 0.4
        > np.corrcoef(ridge.forecast, truth)[0, 1]
    )


@pytest.mark.parametrize("again", [False, True])
def test_they_are_lightgbm_s_own_fit_and_are_stored_as_its_text(panel, again):
    model = TREES | {"target": "pooled", "leaves": 7, "feature_share": 1, "leaf_rows": 50}
    refit, _ = plan(panel, model, CLOSED, validation=24)
    first = forecast(panel, model, CLOSED, validation=24)[1]
    block, result = forecast(panel, model | {"refit_with_validation": again}, CLOSED, 24)
    count, test = int(first["model_epochs"][0]), panel.ranks[panel.month == panel.last_month]
    rows = known_rows(panel, [*refit.train, *(refit.validation if again else ())])
    theirs = lightgbm.LGBMRegressor(
        num_leaves=7, learning_rate=0.05, n_estimators=count, min_child_samples=50, max_bin=31,
        verbosity=-1, n_jobs=1,
    ).fit(panel.ranks[rows], panel.target[rows])  # fmt: skip
    np.testing.assert_allclose(block.forecast, theirs.booster_.predict(test), atol=1e-6)

    [text] = result["model_weights"]
    booster = lightgbm.Booster(model_str=text.decode("ascii"))
    assert booster.num_trees() == count
    stored = result["model_mean"] + result["model_deviation"] * booster.predict(test)
    np.testing.assert_allclose(block.forecast, stored)


def test_too_few_rows_for_a_split_give_a_flat_model(panel):
    block, result = forecast(panel, TREES | {"leaf_rows": 10**6}, CLOSED, validation=24)
    assert result["model_flat"].all()
    assert np.ptp(block.forecast) == 0


def test_without_validation_months_nothing_stops_them_and_the_run_says_so(panel):
    refit, recipe = plan(panel, TREES | {"rounds": 9, "epochs": 3}, CLOSED)
    messages = " ".join(each.message for each in recipe_findings(recipe, refit, []))
    assert "all 9 are grown" in messages
    assert "ignores model.epochs." in messages
    assert forecast(panel, TREES | {"rounds": 9}, CLOSED)[1]["model_epochs"] == [9]


def test_lightgbm_loads_only_for_trees_and_a_missing_openmp_is_explained(tmp_path):
    """The package's stand-in fails as the loader does without the library."""
    (tmp_path / "lightgbm.py").write_text("import ctypes; ctypes.CDLL('libgomp-absent.so.1')")

    def check(kind):
        config = write_study(tmp_path, models={"mine": {"kind": kind}})
        command = [sys.executable, "-m", "halfwidth_jobs", "check", str(config)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    assert check("ridge").returncode == 0
    refused = check("boosted_trees")
    assert refused.returncode == 2
    assert all(word in refused.stderr for word in ("models.mine.kind", "OpenMP", "libgomp1"))
    assert "Traceback" not in refused.stderr
