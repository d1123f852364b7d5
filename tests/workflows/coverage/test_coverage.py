from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from halfwidth.config.coverage import CoverageConfig
from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import InputError
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.workflows.coverage.design import plan_designs
from halfwidth.workflows.coverage.replication import LEVELS
from halfwidth.workflows.coverage.runner import run_replications
from halfwidth.workflows.coverage.summary import Estimates, by_error, coverage_row, discovery_row
from support.studies import small_config

SMALL_PAPER = {"kind": "paper", "assets": 60, "months": 100, "characteristics": 3}


def outcomes_of(**keys):
    config = load_config(keys, schema=CoverageConfig)
    [groups] = run_replications(config, plan_designs(config, None), InlineExecutor()).values()
    return by_error(groups)


@pytest.mark.slow
def test_intervals_cover_in_a_small_paper_s_world_and_wrong_schemes_do_not():
    """The bootstrap's band fails if η is drawn for each asset-month, as the last line shows."""
    model = {"hidden": [4, 4], "learning_rate": 0.01, "decay": True, "epochs": 15, "l2": 0}
    outcomes = outcomes_of(
        replications=120,
        wrong_scheme_replications=30,
        model={**model, "ensemble": 1, "patience": None},
        intervals={"replicates": 40},
        worlds=[SMALL_PAPER],
    )
    rows = {error: coverage_row(each, "portfolio") for error, each in outcomes.items()}
    for error in ("analytic", "bootstrap", "conservative"):
        assert 0.88 <= rows[error]["coverage_95"] < 1
        assert 0.36 < rows[error]["coverage_50"] < 0.64
        assert 0.8 < rows[error]["t_sd"] < 1.3
    assert coverage_row(outcomes["conservative"], "assets")["coverage_95"] > 0.9
    assert rows["wrong_asset"]["coverage_95"] < 0.6
    assert rows["wrong_asset_month"]["coverage_95"] < 0.6


@pytest.mark.slow
def test_the_default_lags_and_blocks_mend_serially_correlated_factors():
    world = {"kind": "serial_factors", "assets": 30, "characteristics": 3, "autocorrelation": 0.6}
    study = {"replications": 100, "wrong_scheme_replications": 0, "share_characteristics": 10}
    study |= {"model": {"kind": "fourier"}, "worlds": [{**world, "validation_months": 0}]}
    few = {"fourier_order": 1, "replicates": 40}
    plain = outcomes_of(**study, intervals={**few, "bartlett_lags": 0})
    default = outcomes_of(**study, intervals=few)
    blocks = outcomes_of(**study, intervals={**few, "bartlett_lags": 12, "multipliers": "block"})
    for error in ("analytic", "bootstrap"):
        assert coverage_row(plain[error], "portfolio")["t_sd"] > 1.6
        assert coverage_row(blocks[error], "portfolio")["t_sd"] < 1.35
        assert coverage_row(default[error], "portfolio")["t_sd"] < 1.2


def test_ties_leave_the_default_error_near_the_real_one_and_inflate_a_pooled_one():
    world = {"kind": "ties", "assets": 100, "months": 120, "validation_months": 0}
    study = {"replications": 40, "share_characteristics": 10, "worlds": [world]}
    within, pooled = (
        outcomes_of(**study, model={"kind": "fourier", **keys}, intervals={"method": "analytic"})
        for keys in ({}, {"target": "pooled"})
    )
    assert 0.85 < coverage_row(within["analytic"], "assets")["se_ratio"] < 1.15
    assert pooled["analytic"].se[:, 0].mean() > 2 * within["analytic"].se[:, 0].mean()


def test_shrinkage_shows_in_the_long_short_portfolio_and_not_in_the_equal_weighted_one():
    world = {"kind": "wide_strong", "assets": 100, "months": 120, "characteristics": 3}
    study = {"replications": 20, "share_characteristics": 10, "intervals": {"method": "analytic"}}
    ridge = {"kind": "sklearn", "use": "sklearn.linear_model:Ridge"}
    free, shrunk = (
        coverage_row(outcomes_of(**study, model=model, worlds=[world])["analytic"], "portfolio")
        for model in ({"kind": "fourier"}, {**ridge, "parameters": {"alpha": 1e6}})
    )
    assert min(shrunk["coverage_95"], free["coverage_95"]) > 0.8
    assert shrunk["long_short_coverage_95"] < free["long_short_coverage_95"] / 2


def known_outcomes(truth):
    random = np.random.default_rng(0)
    se = np.full(truth.shape, 0.5)
    widths = stats.norm.ppf((1 + np.array(LEVELS)) / 2)[:, None] * se[:, None]
    return Estimates(np.arange(len(se)) // 4, truth, random.normal(truth, se), se, widths)


def test_exact_intervals_cover_at_their_level_with_a_clustered_sampling_error():
    outcomes = known_outcomes(np.zeros((400, 52)))
    row = coverage_row(outcomes, "assets")
    for level in (50, 75, 90, 95):
        assert row[f"coverage_{level}"] == pytest.approx(level / 100, abs=0.01)
    assert row["width_95"] == pytest.approx(1.96, abs=1e-3)
    assert row["t_sd"] == pytest.approx(1, abs=0.02)
    covered = (np.abs(outcomes.t_statistics[:, 1:-1]) <= stats.norm.ppf(0.95)).mean(1)
    fit = sm.OLS(covered, np.ones(400)).fit(cov_type="cluster", cov_kwds={"groups": outcomes.group})
    assert row["coverage_90_se"] == pytest.approx(fit.bse[0])


def test_the_ratio_is_the_stated_error_over_the_real_one():
    exact = known_outcomes(np.zeros((4000, 2)))
    row = coverage_row(replace(exact, se=1.5 * exact.se), "portfolio")
    assert row["se_ratio"] == pytest.approx(1.5 * 0.5 / row["rmse"])
    assert row["se_ratio"] == pytest.approx(1.5, abs=0.05)
    assert row["se_ratio_se"] == pytest.approx(1.5 / np.sqrt(2 * 4000), rel=0.1)


def test_the_false_discovery_rate_is_benjamini_and_hochberg_s():
    truth = np.zeros((2000, 42))
    assert discovery_row(known_outcomes(truth), 0.1)["power"] is None
    truth[:, 1:11] = 5
    row = discovery_row(known_outcomes(truth), 0.1)
    assert row["fdr"] == pytest.approx(0.1 * 30 / 40, abs=0.006)
    assert row["power"] == 1


def test_a_world_s_keys_override_the_study_s_one_by_one():
    worlds = [{**SMALL_PAPER, "model": {"epochs": 3}}]
    config = load_config(
        {"model": {"hidden": [2], "epochs": 9}, "worlds": worlds}, schema=CoverageConfig
    )
    model = plan_designs(config, None)[0].recipe.model
    assert (model.hidden, model.epochs) == ([2], 3)


def test_a_backtest_s_config_is_told_apart_from_a_study_s():
    with pytest.raises(InputError, match="own_panel"):
        outcomes_of(**small_config())


@pytest.mark.parametrize(
    ("worlds", "message"),
    [
        ([{"kind": "stock"}], r"worlds\[0\].kind"),
        ([{"kind": "stocks"}, {"kind": "stocks"}], "two worlds are named"),
        ([{"kind": "stocks", "name": "../up"}], r"worlds\[0\].name"),
        ([{"kind": "ties", "characteristics": 5}], "6 characteristics or more"),
        ([{"kind": "own_panel"}], "add backtest"),
        ([{"kind": "stocks", "months": 60}], r"worlds\[0\] \(stocks\).*too few to train"),
    ],
)
def test_a_bad_study_is_refused_with_its_place(worlds, message):
    with pytest.raises(InputError, match=message):
        outcomes_of(worlds=worlds)
