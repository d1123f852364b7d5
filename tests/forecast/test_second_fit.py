"""``refit_with_validation`` is a plain fit on all the months, at the settings chosen."""

import numpy as np
import pytest

from support.refits import forecast, make_panel

PANEL = make_panel(features=3)
NETWORK = {"hidden": [4], "epochs": 30, "ensemble": 4, "learning_rate": 0.02, "patience": 2}
ERRORS = {"replicates": 4, "bootstrap_epochs": 1}
AGAIN = {"refit_with_validation": True}


def test_each_network_trains_again_for_its_own_best_number_of_epochs():
    model = NETWORK | {"l2": [10.0, 1e-4]}
    _, first = forecast(PANEL, model, ERRORS, validation=24)
    _, second = forecast(PANEL, model | AGAIN, ERRORS, validation=24)
    assert len(set(first["model_epochs"])) > 1
    assert second["model_l2"] == first["model_l2"] == 1e-4
    for member, epochs in enumerate(first["model_epochs"].tolist()):
        plain = NETWORK | {"l2": 1e-4, "epochs": epochs, "patience": None}
        weights = forecast(PANEL, plain, {"method": "analytic"})[1]["model_weights"]
        np.testing.assert_array_equal(second["model_weights"][member], weights[member])


@pytest.mark.parametrize(
    ("model", "errors"),
    [
        ({"kind": "fourier"}, ERRORS),
        ({"kind": "sklearn", "use": "sklearn.linear_model:Ridge"}, {"method": "analytic"}),
    ],
    ids=["fourier", "sklearn"],
)
def test_a_model_with_nothing_to_choose_is_as_without_validation_months(model, errors):
    ours = forecast(PANEL, model | AGAIN, errors, validation=24)[0].to_arrays()
    for name, array in forecast(PANEL, model, errors)[0].to_arrays().items():
        np.testing.assert_array_equal(ours[name], array)
