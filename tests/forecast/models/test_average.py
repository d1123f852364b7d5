import numpy as np
import pytest

from halfwidth.core.errors import InputError
from support.refits import forecast, make_panel, plan

PANEL = make_panel(features=3)
CLOSED = {"method": "analytic", "bartlett_lags": 0}
NETWORK = {"hidden": [4], "epochs": 30, "ensemble": 3, "learning_rate": 0.02, "patience": 2}


def average(*parts):
    return {"kind": "average", "of": list(parts)}


@pytest.mark.parametrize(
    "other",
    [
        {"kind": "boosted_trees"},
        {"kind": "ridge", "target": "pooled", "winsorize": 0.1, "refit_with_validation": True},
        average({"kind": "ridge"}, {"kind": "fourier"}),
        {"kind": "sklearn", "use": "sklearn.linear_model:Ridge"},
    ],
    ids=["trees", "unlike", "nested", "own"],
)
def test_its_forecast_is_the_mean_of_its_parts_and_no_part_is_stored_again(other):
    parts = [forecast(PANEL, each, CLOSED, validation=24)[0] for each in (NETWORK, other)]
    block, result = forecast(PANEL, average(NETWORK, other), CLOSED, validation=24)
    np.testing.assert_allclose(
        block.forecast, (parts[0].forecast + parts[1].forecast) / 2, 0, 1e-15
    )
    assert not [name for name in result if "weights" in name]


@pytest.mark.parametrize("target", ["pooled", "within_month"])
def test_its_loadings_are_those_of_its_own_residuals(target):
    """Those are the mean of its parts' residuals, and loadings are linear in residuals."""
    parts = [{"kind": kind, "target": target} for kind in ("ridge", "boosted_trees")]
    loadings = [forecast(PANEL, each, CLOSED, validation=24)[0].loadings for each in parts]
    block = forecast(PANEL, average(*parts), CLOSED, validation=24)[0]
    assert np.abs(loadings[0] - loadings[1]).max() > 1e-5
    np.testing.assert_allclose(block.loadings, np.mean(loadings, axis=0), atol=1e-8)


def test_it_takes_no_setting_that_belongs_to_its_parts():
    with pytest.raises(InputError, match=r"model\.target: an average fits nothing"):
        plan(PANEL, average({}, {"kind": "ridge"}) | {"target": "pooled"}, CLOSED)
    with pytest.raises(InputError, match="'net' is a name"):
        plan(PANEL, average("net", {"kind": "ridge"}), CLOSED)
