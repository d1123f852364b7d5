import numpy as np
import pytest

from halfwidth.forecast.models import network
from halfwidth.forecast.models.race import beaten
from halfwidth.pipeline.forecasts import units as forecast_units
from support.refits import forecast, make_panel

ANALYTIC = {"method": "analytic"}
# The second penalty flattens the signal, but its loss keeps creeping down, so patience never ends.
MODEL = {"hidden": [8], "l2": [1e-5, 3.0], "epochs": 12, "drop_after_steps": 40}


def squared(output):
    return float(np.mean(output**2))


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        ([2, 3], True),
        ([0.9, 3], False),  # one member leads
        ([2, -3], False),  # both trail, but their errors cancel
        ([1, 1], False),
        ([np.nan, 3], False),
    ],
)
def test_a_penalty_is_beaten_only_in_every_member_and_as_an_ensemble(second, expected):
    outputs = np.array([1, 1, *second], np.float32)[:, None]
    assert beaten(outputs[:, 0] ** 2, outputs, 2, squared).tolist() == [False] * 2 + [expected] * 2


def fit(monkeypatch, **changes):
    """The refit, and how many networks each epoch left in training."""
    left, keep = [], network._keep
    with monkeypatch.context() as patched:
        patched.setattr(network, "_keep", lambda s, kept: left.append(kept.sum()) or keep(s, kept))
        return forecast(make_panel(noise=0.02), MODEL | changes, ANALYTIC, 24)[1], left


def test_a_losing_penalty_stops_after_so_many_steps_and_the_winner_is_untouched(monkeypatch):
    raced, left = fit(monkeypatch, learning_rate=0.003)
    patient, all_left = fit(monkeypatch, learning_rate=0.003, drop_after_steps=None)
    assert left[:4] == [16, 16, 16, 8]  # an epoch has 12 steps
    assert all_left[3] == 16
    np.testing.assert_equal(raced, patient)


def test_a_race_is_never_cut_into_groups_and_a_small_ensemble_has_none(monkeypatch):
    whole = fit(monkeypatch)
    assert fit(monkeypatch, ensemble=4)[1] == fit(monkeypatch, ensemble=4, drop_after_steps=None)[1]
    monkeypatch.setattr(forecast_units, "_LONG_FIT_SECONDS", 0)
    np.testing.assert_equal(fit(monkeypatch), whole)
