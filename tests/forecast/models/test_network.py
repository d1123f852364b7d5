from dataclasses import replace

import numpy as np
import pytest

from halfwidth.core.errors import HalfwidthError
from halfwidth.forecast.models.network import batch_rows
from halfwidth.pipeline.forecasts import units as forecast_units
from support.refits import forecast, known_rows, make_panel, plan

ANALYTIC = {"method": "analytic"}
SMALL = {"hidden": [8, 4], "ensemble": 2, "learning_rate": 0.01}


def test_the_default_network_learns_a_planted_signal():
    panel = make_panel(assets=100, months=121, noise=0.02)
    block, _ = forecast(panel, None, ANALYTIC, validation=24)
    truth = 0.04 * (panel.ranks[panel.month == panel.last_month, 0] - 0.5)
    assert np.corrcoef(block.forecast, truth)[0, 1] > 0.97
    assert np.polyfit(truth, block.forecast, 1)[0] == pytest.approx(1, abs=0.15)


def test_early_stopping_keeps_the_weights_of_the_epoch_that_validated_best():
    panel = make_panel()
    model = {"hidden": [], "ensemble": 1, "l2": [0], "learning_rate": 0.05, "winsorize": None}
    model |= {"target": "pooled"}
    refit, _ = plan(panel, validation=24)
    rows = known_rows(panel, refit.validation)
    weights, losses = [], []
    for epochs in range(1, 13):
        _, result = forecast(panel, {**model, "epochs": epochs, "patience": None}, ANALYTIC, 24)
        *slopes, bias = result["model_weights"][0]
        fitted = ((2 * panel.ranks[rows] - 1) @ slopes + bias) * result["model_deviation"]
        losses.append(np.mean((fitted + result["model_mean"] - panel.target[rows]) ** 2))
        weights.append(result["model_weights"])

    def stopped(patience):
        return forecast(panel, {**model, "epochs": 12, "patience": patience}, ANALYTIC, 24)[1]

    best = int(np.argmin(losses))
    first_dip = next(epoch for epoch in range(11) if losses[epoch + 1] >= losses[epoch])
    assert first_dip < best < 11
    np.testing.assert_array_equal(stopped(12)["model_weights"], weights[best])
    np.testing.assert_array_equal(stopped(1)["model_weights"], weights[first_dip])
    assert stopped(12)["model_epochs"].tolist() == [best + 1]


@pytest.mark.parametrize("penalties", [[1e-5, 10.0], [10.0, 1e-5]])
def test_validation_rejects_a_penalty_that_flattens_a_real_signal(penalties):
    _, result = forecast(make_panel(noise=0.02), {**SMALL, "l2": penalties}, ANALYTIC, 24)
    assert result["model_l2"] == 1e-5


def test_cutting_a_fit_into_groups_changes_no_bit(monkeypatch):
    settings = (make_panel(), {**SMALL, "ensemble": 5}, {"replicates": 6}, 12)
    whole, _ = forecast(*settings)
    monkeypatch.setattr(forecast_units, "_LONG_FIT_SECONDS", 0)
    grouped, _ = forecast(*settings)
    np.testing.assert_equal(grouped.to_arrays(), whole.to_arrays())


def test_the_torch_engine_gives_the_same_refit():
    panel, intervals = make_panel(), {"replicates": 8, "bootstrap_epochs": 2}
    model = {**SMALL, "epochs": 3, "learning_rate": 0.001, "precision": "float32"}
    ours, _ = forecast(panel, model, intervals, 12)
    theirs, result = forecast(panel, {**model, "engine": "torch"}, intervals, 12)
    assert result["model_engine"] == "torch-cpu"
    np.testing.assert_allclose(theirs.forecast, ours.forecast, atol=1e-5)
    np.testing.assert_allclose(theirs.draws, ours.draws, atol=1e-5)


def test_an_epoch_has_twelve_steps_or_more_and_no_stub_of_a_batch():
    for rows in [*range(12, 3000), 119_999, 120_001, 2_000_003]:
        batch = batch_rows(rows, 10_000)
        assert batch <= 10_000
        assert -(-rows // batch) >= 12
        assert rows < 300 or (rows - 1) % batch > batch / 2


def test_the_seed_decides_the_result():
    settings = (make_panel(), {**SMALL, "epochs": 2}, ANALYTIC, 12)
    first, again, other = (forecast(*settings, seed=seed)[0].forecast for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).all()


def test_winsorizing_shields_the_error_from_a_bad_tick():
    panel = make_panel(assets=100)
    target = panel.target.copy()
    target[np.flatnonzero(np.isfinite(target))[500]] = 4000
    ticked, model = replace(panel, target=target), {"kind": "fourier"}
    clean = forecast(panel, model, ANALYTIC)[0].se_analytic
    np.testing.assert_allclose(forecast(ticked, model, ANALYTIC)[0].se_analytic, clean, rtol=0.05)
    raw = forecast(ticked, {**model, "winsorize": None}, ANALYTIC)[0].se_analytic
    assert np.median(raw / clean) > 10


def test_a_diverged_network_stops_the_run():
    with pytest.raises(HalfwidthError, match=r"Refit 1996-01.*learning_rate"):
        forecast(make_panel(), {**SMALL, "learning_rate": 1e30, "epochs": 3}, ANALYTIC, 12)
