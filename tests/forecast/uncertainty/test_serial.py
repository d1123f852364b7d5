from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from statsmodels.tsa.stattools import acf

from halfwidth.config.forecast import IntervalsConfig
from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import InputError
from halfwidth.forecast.uncertainty.serial import Bartlett, autocorrelation
from support.refits import START, forecast, make_panel


def ar1(rho, shape, seed):
    return lfilter([1], [1, -rho], np.random.default_rng(seed).standard_normal(shape))


def test_without_autocorrelation_the_interval_is_student_s():
    series = ar1(0, 30, 0)
    loadings = Bartlett.automatic(-0.2, np.arange(30)).fold_into(
        (series - series.mean())[None] / 30
    )
    _, upper = stats.ttest_1samp(series, 0).confidence_interval()
    assert series.mean() + stats.norm.ppf(0.975) * np.linalg.norm(loadings) == pytest.approx(upper)


def test_the_autocorrelation_is_statsmodels():
    series = ar1(0.3, 100, 0) + 5
    assert autocorrelation(np.outer(series, series)) == pytest.approx(acf(series, nlags=1)[1])


@pytest.mark.parametrize("rho", [0, 0.3, 0.7])
def test_the_mean_of_an_autoregression_is_covered_at_the_nominal_rate(rho):
    errors, series = [], ar1(rho, (400, 170), 11)[:, 50:]
    for centred in series - series.mean(axis=1, keepdims=True):
        bartlett = Bartlett.automatic(autocorrelation(np.outer(centred, centred)), np.arange(120))
        errors.append(np.linalg.norm(bartlett.fold_into(centred[None] / 120)))
    real = np.sqrt(toeplitz(rho ** np.arange(120)).mean() / (1 - rho**2))
    # A normal series' mean is all but independent of its residuals.
    coverage = 2 * stats.norm.cdf(1.96 * np.array(errors) / real) - 1
    assert coverage.mean() == pytest.approx(0.95, abs=0.012)


@pytest.mark.parametrize("lags", ["auto", 5])
def test_one_key_widens_both_errors_alike(lags):
    panel = make_panel(months=121)
    panel = replace(panel, target=panel.target + 0.1 * ar1(0.8, 121, 1)[panel.month - START])
    plain, _ = forecast(panel, {"kind": "fourier"}, {"method": "analytic", "bartlett_lags": 0})
    block, _ = forecast(panel, {"kind": "fourier"}, {"replicates": 1000, "bartlett_lags": lags})
    assert (block.se_analytic > 1.25 * plain.se_analytic).all()
    np.testing.assert_allclose(block.draws.std(axis=1), block.se_analytic, rtol=0.07)


def test_blocks_of_one_month_give_independent_multipliers_whatever_the_lags():
    panel, keys = make_panel(), {"replicates": 8, "bartlett_lags": 0}
    independent, _ = forecast(panel, {"kind": "fourier"}, keys)
    keys |= {"bartlett_lags": 6, "multipliers": "block", "block_months": 1}
    np.testing.assert_array_equal(
        forecast(panel, {"kind": "fourier"}, keys)[0].draws, independent.draws
    )


@pytest.mark.parametrize("lags", ["automatic", -1, 1.5, True])
def test_other_lags_are_refused(lags):
    with pytest.raises(InputError, match=r"bartlett_lags.*auto.*0 or more"):
        load_config({"bartlett_lags": lags}, schema=IntervalsConfig)
