"""The study of strategies' bands."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from halfwidth import HalfwidthError, InputError, open_run
from halfwidth.config.coverage import CoverageConfig
from halfwidth.config.loading.load import load_config
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.workflows.coverage import tracking
from halfwidth.workflows.coverage.bands import band_rows
from halfwidth.workflows.coverage.design import plan_designs
from halfwidth.workflows.coverage.runner import run_coverage
from halfwidth.workflows.coverage.tables import StudyTables
from halfwidth.workflows.coverage.walk import plan_walks, run_walks, walk_key
from support.runs import IN_PROCESS
from support.studies import write_study

WORLD = {"kind": "stocks", "assets": 30, "months": 84, "validation_months": 0, "characteristics": 3}
EW, MVE = {"name": "EW", "use": "ew"}, {"name": "MVE", "use": "mve"}


def study(**keys):
    usual = {
        "replications": 2,
        "wrong_scheme_replications": 0,
        "model": {"kind": "fourier"},
        "intervals": {"method": "analytic"},
        "worlds": [WORLD],
        "test_months": 24,
        "strategies": [MVE, EW],
    }
    return load_config(usual | keys, schema=CoverageConfig)


def planned(**keys):
    config = study(**keys)
    [design] = designs = plan_designs(config, None)
    return design, plan_walks(config, designs)[design.name]


def test_the_truth_is_that_of_the_weights_which_earned_the_return(monkeypatch):
    """Where each return is twice its expectation, every portfolio's is too."""
    design, walk = planned()
    real = type(design.world).draws

    def draws(world, random):
        history = next(real(world, random))
        yield type(history)(history.panel, history.panel.target / 2)

    monkeypatch.setattr(type(design.world), "draws", draws)
    monkeypatch.setattr("halfwidth.workflows.coverage.walk.walk_key", lambda *_: "")
    first, second = run_walks(0, design, walk, InlineExecutor())
    assert first["truth"].shape == (2, 24)
    np.testing.assert_allclose(2 * first["truth"], first["gross"], atol=1e-12)
    assert not np.allclose(first["gross"], second["gross"])


def test_coverage_leaves_out_cash_and_clusters_by_replication():
    random = np.random.default_rng(0)
    held, miss = random.random((9, 1, 40)) < 0.7, random.normal(size=(9, 1, 40))
    miss += random.normal(size=(9, 1, 1))
    columns = {"held": held, "truth": 0 * miss}
    for figure, margin in (("calibrated", 2), ("expected", 1)):
        ends = {"": miss, "_lower": miss - margin, "_upper": miss + margin}
        columns |= {figure + end: values * held for end, values in ends.items()}
    walks = [{name: values[at] for name, values in columns.items()} for at in range(9)]
    for row, margin in zip(band_rows("w", ["S"], walks), (2, 1), strict=True):
        covered = np.abs(miss) <= margin
        fit = sm.OLS(covered[held] * 1.0, np.ones(held.sum())).fit(
            cov_type="cluster", cov_kwds={"groups": np.nonzero(held)[0]}
        )
        figures = [row[key] for key in ("coverage_95", "coverage_95_se", "width_95")]
        assert figures == pytest.approx([fit.params[0], fit.bse[0], 2 * margin])
        assert row["early_coverage_95"] == pytest.approx(covered[..., :24][held[..., :24]].mean())
    idle = [walk | {"held": 0 * walk["held"]} for walk in walks]
    assert [row.get("coverage_95") for row in band_rows("w", ["S"], idle)] == [None, None]


def test_without_a_signal_only_the_calibrated_band_holds_an_optimiser(
    tmp_path, capsys, monkeypatch
):
    config = study(replications=8, worlds=[WORLD | {"kind": "no_premium"}])
    tables = run_coverage(config, tmp_path / "study", cluster=IN_PROCESS, track=False)
    bands = pl.read_csv(tmp_path / "study" / "bands.csv")
    held = {(name, band): x for name, band, x in bands["strategy", "band", "coverage_95"].rows()}
    assert held["MVE", "raw"] < 0.3
    assert min(held["MVE", "calibrated"], held["EW", "calibrated"]) >= 0.9
    assert (bands["truth"] == 0).all()
    assert "The strategies' expected returns" in capsys.readouterr().out

    monkeypatch.setattr(tracking, "track_study", lambda *arguments: arguments[4:6])
    metrics, files = tracking.track_saved_study(open_run(tmp_path / "study"), None)
    assert metrics["no_premium: strategy MVE"]["raw_coverage_95"] == held["MVE", "raw"]
    assert "bands.csv" in [path.name for path in files]

    failing = StudyTables(
        tables.coverage, tables.discoveries, bands.with_columns(coverage_95=pl.lit(0.85))
    )
    assert sum("the calibrated band" in each.message for each in failing.findings()) == 2


def test_a_users_own_panel_can_be_walked(tmp_path):
    world = {"kind": "own_panel", "months": 60, "validation_months": 12}
    design, walk = planned(backtest=str(write_study(tmp_path)), worlds=[world], test_months=8)
    assert np.isfinite(run_walks(0, design, walk, InlineExecutor())[0]["calibrated_upper"]).all()


def test_every_setting_that_moves_a_result_moves_its_key():
    changes = [
        {},
        {"test_months": 12},
        {"covariance": {"kind": "ledoit_wolf"}},
        {"covariance": {"window_months": 36}},
        {"intervals": {"method": "analytic", "bartlett_lags": 1}},
        {"strategies": [MVE | {"target_volatility": 0.1}, EW]},
        {"strategies": [MVE | {"rebalance_months": 3}, EW]},
        {"strategies": [MVE | {"error": "bootstrap"}, EW]},
        {"worlds": [WORLD | {"validation_months": 12}]},
    ]
    assert len({walk_key(*planned(**keys)) for keys in changes}) == len(changes)


def test_a_strategy_that_fails_is_named(tmp_path):
    (tmp_path / "bad.py").write_text(
        "from halfwidth import Strategy\n\n\nclass Bad(Strategy):\n"
        "    def weights(self, view):\n        return 1 / 0\n"
    )
    design, walk = planned(strategies=[{"name": "Mine", "use": f"{tmp_path}/bad.py:Bad"}])
    with pytest.raises(HalfwidthError, match=r"Mine failed in 1985-01.*ZeroDivisionError"):
        run_walks(0, design, walk, InlineExecutor())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"test_months": 83}, r"worlds\[0\] \(stocks\).*lower test_months"),
        ({"strategies": []}, "test_months: it goes with strategies"),
        ({"strategies": [EW, EW]}, "two strategies are named"),
        ({"strategies": [EW | {"universe": "large"}]}, r"strategies\[0\].universe"),
        ({"strategies": [{"name": "VW", "use": "vw"}]}, r"strategies\[0\].use"),
        ({"covariance": {"window_months": 70}}, "Lower covariance.window_months"),
    ],
)
def test_a_bad_study_is_refused_before_any_work(keys, message):
    with pytest.raises(InputError, match=message):
        planned(**keys)
