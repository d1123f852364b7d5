import numpy as np
import pytest
from polars.testing import assert_frame_equal
from scipy.signal import lfilter
from scipy.stats import kurtosis, norm, skew
from statsmodels.stats.multitest import multipletests

from halfwidth.config.portfolio import StrategyConfig
from halfwidth.evaluate.deflated import deflated_sharpe, expected_maximum, luck_hurdle
from halfwidth.evaluate.sharpe_bootstrap import bootstrap_sharpe, long_run_variance
from halfwidth.evaluate.sharpe_tests import holm, interval_tests, sharpe_tests
from support import sizes
from support.finished_run import comparisons, make_config, make_ledger


def ledgers(*names, months=120):
    draws = np.random.default_rng(0).normal(0.008, 0.04, (len(names), months))
    return {name: make_ledger(name, row) for name, row in zip(names, draws, strict=True)}


@pytest.mark.parametrize("world", sizes.WORLDS)
@pytest.mark.parametrize("test", [sizes.interval_misses, sizes.difference_rejections])
def test_a_true_null_is_rejected_about_one_time_in_twenty(world, test):
    # Three standard errors of 800 samples either side of 5%.
    assert 0.027 <= test(world, 240, 800, np.random.default_rng(1)) <= 0.073


def test_a_real_lead_is_found():
    assert sizes.difference_rejections("Normal", 240, 100, np.random.default_rng(1), 0.8) > 0.8


@pytest.mark.parametrize(("trials", "correlation"), [(1, 0), (2, 0), (9, 0), (9, 0.5), (9, 0.9)])
def test_the_best_of_some_unskilled_strategies_rarely_passes(trials, correlation):
    random = np.random.default_rng(1)
    assert sizes.deflated_rejections("Normal", 240, 2000, random, correlation, trials) <= 0.065


def test_the_standard_errors_match_the_closed_forms_for_normal_returns():
    random, months, correlation = np.random.default_rng(0), 6000, 0.6
    pair = random.multivariate_normal([0.5, 0.2], [[1, correlation], [correlation, 1]], months).T
    alone = bootstrap_sharpe(pair[0], generator=random, replicates=199)
    assert alone.se == pytest.approx(np.sqrt(12 * (1 + 0.5**2 / 2) / months), rel=0.05)
    memmel = 2 - 2 * correlation + (0.5**2 + 0.2**2 - 2 * 0.5 * 0.2 * correlation**2) / 2
    both = bootstrap_sharpe(*pair, generator=random, replicates=199)
    assert both.se == pytest.approx(np.sqrt(12 * memmel / months), rel=0.05)


@pytest.mark.parametrize("rho", [-0.3, 0.0, 0.6])
def test_long_run_variance_of_an_autoregression(rho):
    series = lfilter([1], [1, -rho], np.random.default_rng(0).standard_normal(8000))
    assert long_run_variance(series - series.mean()) == pytest.approx((1 - rho) ** -2, rel=0.08)


def test_leverage_alone_is_no_difference():
    returns = np.random.default_rng(0).normal(0.01, 0.04, 60)
    test = bootstrap_sharpe(
        3 * returns, returns, generator=np.random.default_rng(1), replicates=199
    )
    assert (test.estimate, test.p_value) == (0, 1)


def test_the_deflated_sharpe_ratio_matches_its_definition():
    returns = 0.06 - np.random.default_rng(0).lognormal(-3.2, 0.5, 90)
    ratio = returns.mean() / returns.std(ddof=1)
    variance = 1 - skew(returns) * ratio + (kurtosis(returns) + 2) / 4 * ratio**2
    assert deflated_sharpe(returns, 0.3) == pytest.approx(
        norm.cdf((ratio - 0.3) * np.sqrt(89 / variance))
    )
    best = np.random.default_rng(0).standard_normal((20_000, 50)).max(axis=1).mean()
    assert expected_maximum(50) == pytest.approx(best, rel=0.02)
    assert luck_hurdle([0.1, 0.1], 50, 101) == pytest.approx(0.1 * best, rel=0.02)


def test_holm_matches_statsmodels():
    p_values = [0.04, 0.001, 0.3, 0.011, 0.012, 0.9]
    assert holm(p_values) == pytest.approx(multipletests(p_values, method="holm")[1])


def test_another_strategy_moves_only_the_figures_that_count_trials():
    uses, returns = {"A": "mve", "B": "ew", "C": "gmvp"}, ledgers("A", "B", "C")
    three, _ = sharpe_tests(returns, "B", make_config(uses))
    del uses["C"], returns["C"]
    two, _ = sharpe_tests(returns, "B", make_config(uses))
    own = ("benchmark", "sharpe_lower", "difference_upper", "p_value")
    assert_frame_equal(three.select(own).head(2), two.select(own))
    assert two.select("benchmark", "trials").row(0) == ("B", 2)


def test_short_runs_and_failed_benchmarks_are_not_tested():
    config = make_config({"A": "mve", "B": "ew"})
    table, findings = sharpe_tests(ledgers("A", "B", months=23), "B", config)
    assert table["sharpe_lower"].is_null().all()
    assert "takes 24 months" in findings[0].message
    table, findings = sharpe_tests(ledgers("A"), "B", config)
    assert table.select("p_value", "trials").row(0) == (None, 2)
    assert "B, has no results" in findings[0].message


def test_a_strategy_is_paired_only_with_the_same_rule_without_intervals():
    entries = {
        "MVE": {"use": "mve"},
        "MVE 10": {"use": "mve", "target_volatility": 0.1, "constraints": {"long_only": True}},
        "Top": {"use": "highest_k", "k": 100},
        "UA": {"use": "ua_mv", "confidence": 0.75, "target_volatility": 0.2},
        "UA 10": {"use": "ua_mv", "target_volatility": 0.1, "constraints": {"long_only": True}},
        "UA invested": {"use": "ua_mv", "fully_invested": True},
        "UA cost-aware": {"use": "ua_mv", "cost_aware": True},
        "UA elsewhere": {"use": "ua_mv", "universe": "large"},
        "FDR": {"use": "fci_fdr"},
        "FDR 5": {"use": "fci_fdr", "k": 5},
    }
    strategies = [StrategyConfig(name=name, **keys) for name, keys in entries.items()]
    config = make_config({"MVE": "mve"}).model_copy(update={"strategies": strategies})
    tests = interval_tests(ledgers(*entries), comparisons(config).counterparts, config)
    pairs = tests.select("strategy", "benchmark").rows()
    assert pairs == [("UA", "MVE"), ("UA 10", "MVE 10"), ("FDR", "Top")]
