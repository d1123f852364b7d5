"""``schedule.train_months``, through the whole forecast stage."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from halfwidth.config.coverage import CoverageConfig
from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import InputError
from halfwidth.core.store import Store
from halfwidth.pipeline.forecasts.stage import ForecastStage
from halfwidth.pipeline.study import prepare
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.runtime.units import Shared
from halfwidth.workflows.coverage.design import plan_designs
from halfwidth.workflows.next_month import run_next_month
from halfwidth.workflows.preflight.memory import Memory
from support.refits import START, fourier_design, known_rows, make_panel
from support.runs import IN_PROCESS
from support.studies import small_config, small_frame, write_study

ROLLING = {"first_test": "1994-01", "validation_months": 6, "train_months": 20}
OLS = {
    "model": {"kind": "fourier", "winsorize": None, "target": "pooled"},
    "intervals": {"fourier_order": 1, "bartlett_lags": 0},
}


def settings(schedule=ROLLING, **sections):
    return load_config(small_config(schedule=schedule, **sections))


def forecasts(config, panel, folder):
    store = Store(folder)
    return ForecastStage(config, panel).run(Shared(panel), InlineExecutor(store), store).table


def test_each_refit_is_least_squares_on_its_own_months_with_their_clustered_error(tmp_path):
    panel = make_panel()
    table = forecasts(settings({**ROLLING, "validation_months": 0}, **OLS), panel, tmp_path)
    design, expected = fourier_design(panel.ranks, 1), []
    for first in START + np.array([48, 60, 72]):
        rows = known_rows(panel, range(first - 20, first))
        clusters = {"groups": panel.month[rows], "use_correction": False}
        fit = sm.OLS(panel.target[rows], design[rows]).fit(cov_type="cluster", cov_kwds=clusters)
        prediction = fit.get_prediction(design[np.isin(panel.month, range(first, first + 12))])
        expected.append(np.column_stack([prediction.predicted_mean, prediction.se_mean]))
    actual = table.select("forecast", "se_analytic").to_numpy()
    np.testing.assert_allclose(actual, np.concatenate(expected), atol=1e-8)


@pytest.mark.parametrize(("months", "same"), [(22, True), (23, False)])
def test_only_what_is_before_the_window_can_be_rewritten_unnoticed(tmp_path, months, same):
    panel, other = make_panel(), np.random.default_rng(1)
    early = panel.month < START + months  # the first refit trains from month 48 − 6 − 20
    rewritten = replace(
        panel,
        target=np.where(early, other.standard_normal(len(early)), panel.target),
        ranks=np.where(early[:, None], other.permuted(panel.ranks), panel.ranks),
    )
    tables = [
        forecasts(settings(), each, tmp_path / name).drop("historical_mean")
        for name, each in {"a": panel, "b": rewritten}.items()
    ]
    assert tables[0].equals(tables[1]) == same


def test_a_later_window_with_nothing_to_learn_from_stops_the_run_before_training():
    panel = make_panel()
    panel.ranks[panel.month >= START + 44] = 0.5
    with pytest.raises(InputError, match=r"from 1993-11 to 1995-06.*schedule.train_months"):
        ForecastStage(settings(), panel)


@pytest.mark.parametrize("value", [0, 1, -12, 1.5, "ten", True])
def test_a_bad_length_names_the_key(value):
    with pytest.raises(InputError, match=r"schedule\.train_months: should be"):
        settings({**ROLLING, "train_months": value})


def test_a_window_that_the_data_cannot_fill_is_noted():
    findings = ForecastStage(settings({**ROLLING, "train_months": 50}), make_panel()).findings
    assert any("1 of 3 refits fewer: that of 1994-01 trains on 42" in f.message for f in findings)


def test_a_config_without_the_key_does_not_mention_it():
    assert "train_months" not in settings({}).model_dump(mode="json")["schedule"]
    assert load_config(settings().model_dump(mode="json")).schedule == settings().schedule


def test_the_estimates_and_the_coverage_study_follow_the_window(tmp_path):
    path = write_study(tmp_path, small_frame(assets=200))
    expanding, rolling = (
        prepare(load_config(path, keys), None) for keys in ([], ["schedule.train_months=12"])
    )
    seconds = [each.forecasts.seconds(each.dataset.panel) for each in (expanding, rolling)]
    assert seconds[1] < seconds[0] * 0.8
    assert Memory.of(rolling, 2).total < Memory.of(expanding, 2).total

    path = write_study(tmp_path, schedule={"train_months": 30})
    study = {"backtest": str(path), "worlds": [{"kind": "own_panel"}]}
    [design] = plan_designs(load_config(study, schema=CoverageConfig), None)
    assert design.sizes["months"] == 30 + 12


def test_next_month_rolls_too_and_needs_no_rows_in_its_refit_s_earlier_months(tmp_path):
    (holdings := tmp_path / "held.csv").write_text("asset,weight\nA001,1\n")
    month, tables = pl.col("month").dt.strftime("%Y-%m"), []
    frame = small_frame(months=114)
    for name, kept in {"all": True, "cut": (month >= "1995-12") & (month != "1999-02")}.items():
        sections = {"schedule": {"train_months": 24}, "strategies": [{"name": "EW", "use": "ew"}]}
        config = load_config(write_study(tmp_path / name, frame.filter(kept), **sections))
        result = run_next_month(config, tmp_path / name / "out", IN_PROCESS, holdings)
        tables.append(result.tables["forecasts"])
    assert len(tables[0]) > 10
    assert tables[0].equals(tables[1])
    assert any("not calibrated" in x.message and "1999-02" in x.message for x in result.findings)
