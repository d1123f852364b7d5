"""No ratio has rounding error for its denominator."""

import numpy as np
import polars as pl
import pytest

from halfwidth.evaluate import performance
from halfwidth.evaluate.forecast_quality import forecast_quality
from halfwidth.evaluate.metrics import constant_findings, metrics_table
from halfwidth.evaluate.regression import fit_intercept
from halfwidth.evaluate.sharpe_bootstrap import bootstrap_sharpe
from support.finished_run import make_forecasts, make_ledger

MONTHS = np.arange(60)
NOISE, MARKET = np.random.default_rng(0).normal(0, [[1], [0.04]], (2, 60))
PRICES = (50 * 1.005 ** np.arange(61)).astype(np.float32).astype(float)
CONSTANT = {
    "float32 returns": 0.005 + 3e-10 * NOISE,
    "float32 prices": PRICES[1:] / PRICES[:-1] - 1,
    "about zero": 1e-18 * NOISE,
}


def bootstrap(*series):
    return bootstrap_sharpe(*series, generator=np.random.default_rng(0), replicates=199)


@pytest.mark.parametrize("case", CONSTANT)
def test_constant_returns_have_no_ratios_and_the_run_says_so(case):
    returns = CONSTANT[case]
    ledgers = {"Flat": make_ledger("Flat", returns), "Cash": make_ledger("Cash", 0 * NOISE, held=0)}
    table = metrics_table(ledgers)
    assert table.select("sharpe", "gross_sharpe", "sortino").row(0) == (None, None, None)
    assert "returns of Flat are constant" in constant_findings(table)[0].message
    alpha = fit_intercept(returns, MARKET[:, None], MONTHS)
    assert (alpha.t_stat, alpha.r_squared, bootstrap(returns)) == (None, None, None)


def test_small_returns_keep_their_ratios():
    assert performance.sharpe(1e-6 * MARKET) == pytest.approx(performance.sharpe(MARKET))
    assert performance.sortino(1e-6 * MARKET) == pytest.approx(performance.sortino(MARKET))


def test_a_loss_by_rounding_is_no_downside():
    assert performance.sortino(np.array([0.02, -1e-18, 0.01])) is None


def test_a_rounded_copy_has_no_alpha_and_no_lead():
    copy = MARKET.astype(np.float32).astype(float)
    assert fit_intercept(copy, MARKET[:, None], MONTHS).t_stat is None
    test = bootstrap(copy, MARKET)
    assert (test.estimate, test.p_value) == (0, 1)


def test_rounding_error_in_the_forecasts_is_not_ranked():
    forecasts = make_forecasts(30).with_columns(forecast=0.005 + 1e-9 * pl.col("realised"))
    row = forecast_quality(forecasts).row(0, named=True)
    assert (row["rank_correlation"], row["rank_correlation_t"]) == (None, None)


def test_losing_everything_is_ruin_however_the_weights_round():
    returns = np.array([0.1, -sum([1 / 7] * 7) + 2e-16, 0.1])
    assert returns[1] > -1
    assert (performance.first_ruin(returns), performance.wealth(returns)[-1]) == (1, 0)
