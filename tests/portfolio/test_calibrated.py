"""The calibrated expected return, against a regression solved afresh for each month."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from halfwidth import MarketView
from halfwidth.portfolio.account import ledger_table
from halfwidth.portfolio.calibrated import CALIBRATED


def calibrate(expected, gross, exposure=1.0, margin=np.nan):
    """The centres and half-widths of the ledger."""
    rows = zip(*np.broadcast_arrays(expected, gross, exposure, margin), strict=True)
    entries = [
        {"month": 24_000 + step, "expected": x, "expected_upper": x + q, "gross": r}
        | {"long_exposure": 0.75 * u, "short_exposure": 0.25 * u}
        for step, (x, r, u, q) in enumerate(rows)
    ]
    centre, lower, upper = ledger_table(entries).select(CALIBRATED).to_numpy().T
    np.testing.assert_allclose(upper - centre, centre - lower, atol=1e-14)
    return centre, upper - centre


def record(months=150, seed=0):
    """With months in cash, and months without a forecast."""
    random = np.random.default_rng(seed)
    u = random.uniform(0.2, 3, months) * (random.random(months) > 0.15)
    x = u * random.normal(0.01, 0.01, months)
    r = 0.4 * x + u * random.normal(0.002, 0.03, months)
    x[(random.random(months) < 0.05) & (u > 0)] = np.nan
    return x, r, u, u * random.uniform(0.001, 0.015, months)


def test_each_month_is_least_squares_with_the_prior_as_two_more_rows():
    x, r, u, margin = record()
    centre, half_width = x.copy(), np.hypot(0.98 * x, margin)
    for now in range(len(x)):
        past = np.flatnonzero((u[:now] > 0) & np.isfinite(x[:now]))
        if len(past) < 6:
            continue
        weight, squares = 0.5 ** ((now - past) / 60), (r - centre)[past] ** 2
        root = np.sqrt(weight / np.average(squares, weights=weight * u[past] ** 2))
        level_sd = 0.5 * np.sqrt(weight @ squares / (weight @ u[past] ** 2) / 12)
        design = np.vstack([np.c_[x, u][past] * root[:, None], np.diag([2, 1 / level_sd])])
        loadings = np.array([x[now], u[now]]) @ np.linalg.pinv(design)
        centre[now] = loadings @ np.r_[r[past] * root, 2, 0]
        half_width[now] = np.maximum(1.96 * np.linalg.norm(loadings), margin[now])
    np.testing.assert_allclose(calibrate(x, r, u, margin), [centre, half_width], rtol=1e-9)
    assert np.isnan(centre).any()
    assert 0.1 < np.mean(half_width == margin) < 0.9


def test_no_bit_depends_on_the_months_own_return_or_a_later_month():
    x, r, u, margin = record()
    whole = np.array(calibrate(x, r, u, margin))
    for stop in (1, 7, 8, 33, 149):
        unearned = np.r_[r[: stop - 1], np.nan]
        cut = calibrate(x[:stop], unearned, u[:stop], margin[:stop])
        np.testing.assert_array_equal(cut, whole[:, :stop])


def test_leverage_scales_the_figure_and_its_band():
    np.testing.assert_allclose(
        calibrate(*(7 * each for each in record())), 7 * np.array(calibrate(*record())), rtol=1e-9
    )


@pytest.mark.parametrize(
    ("mean", "noise", "truth"),
    [(0.006, 0.003, 0.006), (0, 0.001, 0.008), (0.05, 0.01, 0.02), (0.03, 0.005, 0)],
    ids=["fixed weights", "a return that the model misses", "an optimiser", "no signal"],
)
@pytest.mark.parametrize("has_errors", [True, False])
def test_the_band_holds_the_true_expected_return(mean, noise, truth, has_errors):
    random, held, last = np.random.default_rng(1), [], []
    for _ in range(40):
        x = mean + noise * random.standard_normal(20).repeat(12)
        margin = 1.96 * noise if has_errors else np.nan
        centre, half_width = calibrate(x, random.normal(truth, 0.04, 240), margin=margin)
        held.append(np.abs(centre - truth)[60:] <= half_width[60:])
        last.append(centre[-1])
    assert np.mean(held) > 0.9
    assert np.mean(last) == pytest.approx(truth, abs=0.003 + abs(mean - truth) / 10)


def test_the_band_survives_a_forecast_of_zero():
    r = np.random.default_rng(2).normal(0, 0.04, 60)
    np.testing.assert_allclose(calibrate(0.0, r, margin=0.05)[1], 0.05)
    without_errors = calibrate(0.0, r)[1]
    assert np.isnan(without_errors[:6]).all()
    assert without_errors[-1] == pytest.approx(1.96 * r.std() / np.sqrt(48 + 43), rel=0.15)


def test_cash_expects_nothing_and_teaches_nothing():
    u = np.r_[np.ones(5), np.zeros(20), 1, 1]
    centre, half_width = calibrate(0.02 * u, -0.01 * u, u)
    assert not np.any([centre[5:25], half_width[5:25]])
    assert centre[25] == 0.02
    assert centre[26] < 0.015


@pytest.mark.parametrize(("x", "r"), [(0.01, 0.01), (0.0, 0.0), (0.01, 0.0)])
def test_returns_without_variance_are_learnt(x, r):
    centre, half_width = calibrate(np.full(600, x), r, margin=0.002)
    assert centre[-1] == pytest.approx(r, abs=1e-4)
    assert np.isfinite([centre, half_width]).all()


def test_a_return_that_the_model_misses_is_weighed_against_48_months_of_none():
    months = sum(0.5 ** (age / 60) for age in range(1, 600))
    centre, _ = calibrate(np.zeros(600), 0.01)
    assert centre[-1] == pytest.approx(0.01 * months / (months + 48))


def test_a_ruinous_month_counts_and_widens_the_band():
    r = np.random.default_rng(3).normal(0.02, 0.02, 50)
    r[48] = -1.5
    centre, half_width = calibrate(0.02, r, margin=0.001)
    assert centre[49] < centre[48]
    assert half_width[49] > 3 * half_width[48]


def test_an_example_view_keeps_the_figures_that_it_is_given():
    given = {"expected": [0.03, 0.02], "calibrated": [0.01, np.nan]}
    shown = MarketView.example(forecast=[0.01, 0.02], track_record=given).track_record
    assert_frame_equal(shown.select("calibrated"), pl.DataFrame({"calibrated": [0.01, 0.02]}))
    assert ledger_table([]).select(CALIBRATED).is_empty()
