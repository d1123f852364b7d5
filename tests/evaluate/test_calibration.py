"""Each cell of the calibration table agrees with those beside it."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from halfwidth.evaluate.calibration import calibration_findings, calibration_table
from support.finished_run import make_ledger

NOISE = np.random.default_rng(0).normal(0, 0.03, 120)
NOISE -= NOISE.mean()
BAND = {"expected": 0.04, "expected_lower": 0.02, "expected_upper": 0.06}


def row_of(ledger):
    return calibration_table({"S": ledger}).row(0, named=True)


def test_outside_band_says_where_the_mean_lies():
    means = {"short": 0.005, "near": 0.018, "inside": 0.025, "over": 0.07}
    ledgers = {name: make_ledger(name, mean + NOISE, **BAND) for name, mean in means.items()}
    ledgers["no band"] = ledgers["short"].with_columns(
        expected_lower=pl.lit(None, float), expected_upper=pl.lit(None, float)
    )
    assert calibration_table(ledgers)["outside_band"].to_list() == [True, True, False, True, None]


def test_the_errors_match_statsmodels():
    ledger = make_ledger("S", 0.005 + NOISE, **BAND)
    raw, calibrated, earned = (
        sm.OLS((ledger["gross"] - figure).to_numpy(), np.ones(120)).fit(
            cov_type="HAC", cov_kwds={"maxlags": 4}
        )
        for figure in (ledger["expected"], ledger["calibrated"], 0)
    )
    row = row_of(ledger)
    assert [row["t_stat"], row["calibrated_t_stat"], row["realised_se"]] == pytest.approx(
        [raw.tvalues[0], calibrated.tvalues[0], earned.bse[0]]
    )


def test_all_means_are_over_the_months_with_a_forecast():
    unknown = np.arange(120) < 40
    expected, gross = np.where(unknown, np.nan, 0.04), np.where(unknown, 0.5, NOISE)
    row = row_of(make_ledger("S", gross, **BAND | {"expected": expected}).fill_nan(None))
    assert (row["months"], row["realised"]) == (80, pytest.approx(NOISE[40:].mean()))
    assert row["t_stat"] < -5


def test_a_band_that_some_months_lack_stays_around_its_mean():
    centre = np.r_[np.full(6, 0.5), np.full(54, 0.01), np.zeros(60)]
    margin = np.r_[np.full(6, np.nan), np.full(54, 0.004), np.zeros(60)]
    ledger = make_ledger("S", NOISE, held=6 * (centre > 0)).with_columns(
        calibrated=centre, calibrated_lower=centre - margin, calibrated_upper=centre + margin
    )
    row = row_of(ledger.fill_nan(None))
    ends = [row["calibrated_lower"], row["calibrated_upper"]]
    assert ends == pytest.approx([centre.mean() - 0.002, centre.mean() + 0.002])


def test_a_few_invested_months_are_not_tested():
    invested = np.arange(120) < 5
    row = row_of(make_ledger("S", NOISE * invested, expected=0.2 * invested, held=6 * invested))
    assert (row["t_stat"], row["calibrated_t_stat"]) == (None, None)


def test_only_a_missed_calibrated_figure_is_a_warning():
    learns = make_ledger("Learns", 0.02 + NOISE, **BAND)
    ledgers = {
        "Right": make_ledger("Right", 0.04 + NOISE, **BAND),
        "Learns": learns,
        "Lags": learns.with_columns(calibrated=0.035),
    }
    warning, note = calibration_findings(calibration_table(ledgers))
    assert (warning.level, note.level) == ("warning", "note")
    assert warning.message.startswith("Lags missed even the calibrated")
    assert "Lags expected 3.50% a month and earned 2.00%" in warning.message
    assert note.message.startswith("Learns missed the model's raw")
    assert "Learns expected 4.00% a month and earned 2.00%" in note.message
