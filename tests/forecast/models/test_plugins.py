import numpy as np
import pytest
from sklearn.linear_model import Ridge

from halfwidth.core.errors import InputError
from support.refits import forecast, known_rows, make_panel, plan

MODULES = """
import torch

def linear(features):
    return torch.nn.Linear(features, 1)

def noisy(features, width=4):
    return torch.nn.Sequential(
        torch.nn.Linear(features, width), torch.nn.BatchNorm1d(width), torch.nn.Tanh(),
        torch.nn.Dropout(0.2), torch.nn.Linear(width, 1),
    )

def two_outputs(features):
    return torch.nn.Linear(features, 2)
"""


@pytest.fixture
def module(tmp_path):
    (tmp_path / "models.py").write_text(MODULES)
    return lambda name, **keys: {"kind": "torch", "use": f"{tmp_path}/models.py:{name}", **keys}


def test_a_linear_torch_module_reaches_least_squares_and_gets_both_errors(module):
    panel = make_panel()
    training = {"epochs": 30, "learning_rate": 0.02, "decay": True, "ensemble": 1, "l2": [0]}
    training |= {"winsorize": None, "target": "pooled"}
    intervals = {"replicates": 6, "bootstrap_epochs": 5}
    block, _ = forecast(panel, module("linear", **training), intervals)

    design = np.column_stack([np.ones(len(panel.ranks)), panel.ranks])
    rows = known_rows(panel, range(panel.last_month))
    exact = design @ np.linalg.lstsq(design[rows], panel.target[rows])[0]
    np.testing.assert_allclose(block.forecast, exact[panel.month == panel.last_month], atol=5e-4)
    built_in, _ = forecast(panel, {"hidden": [], **training}, intervals)
    np.testing.assert_allclose(block.se_analytic, built_in.se_analytic, rtol=0.02)
    np.testing.assert_allclose(block.draws, built_in.draws, atol=5e-4)


def test_dropout_and_batch_normalisation_repeat_exactly(module):
    model = module("noisy", parameters={"width": 3}, epochs=2, ensemble=2)
    settings = (make_panel(), model, {"replicates": 4, "bootstrap_epochs": 1}, 12)
    first, again = forecast(*settings)[0], forecast(*settings)[0]
    np.testing.assert_equal(first.to_arrays(), again.to_arrays())
    assert first.se_bootstrap.min() > 0


def test_a_scikit_learn_regressor_gets_the_closed_form_and_is_not_stored():
    panel = make_panel()
    model = {"kind": "sklearn", "use": "sklearn.linear_model:Ridge", "parameters": {"alpha": 50}}
    model |= {"target": "pooled"}
    block, result = forecast(panel, {**model, "winsorize": None}, {"method": "analytic"})
    rows, inputs = known_rows(panel, range(panel.last_month)), 2.0 * panel.ranks - 1
    expected = Ridge(alpha=50).fit(inputs[rows], panel.target[rows]).predict(inputs)
    np.testing.assert_allclose(block.forecast, expected[panel.month == panel.last_month], atol=1e-7)
    assert block.se_analytic.min() > 0
    assert block.se_bootstrap is None
    assert "model_weights" not in result


def test_a_plugin_that_cannot_work_is_refused_before_training(module):
    ridge = {"kind": "sklearn", "use": "sklearn.linear_model:Ridge"}
    for model, intervals, message in [
        (ridge, {"method": "conservative"}, "only the closed-form error"),
        ({**ridge, "parameters": {"alfa": 1}}, {"method": "analytic"}, "alfa"),
        ({**ridge, "use": "builtins:object"}, {"method": "analytic"}, "lacks fit or predict"),
        (module("linaer"), None, "Did you mean 'linear'"),
        (module("noisy", parameters={"depth": 2}), None, "depth"),
        (module("two_outputs"), None, "one forecast a row"),
    ]:
        with pytest.raises(InputError, match=message):
            plan(make_panel(), model, intervals)
