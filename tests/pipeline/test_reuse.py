"""What a second run computes again. Whatever it reuses, it must equal a run with no cache."""

import datetime as dt
import shutil

import polars as pl
import pytest

from halfwidth.core.errors import InputError
from support.runs import assert_same_results, run_in_process
from support.studies import small_config, small_frame, write_study

FRAME = small_frame()
REFITS = {"1997-01", "1998-01", "1999-01"}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    return run_in_process(write_study(folder), folder / "runs" / "first")


@pytest.fixture
def again(first, tmp_path):
    """Runs a changed study beside a copy of the first run's cache."""
    shutil.copytree(first.folder.parent / ".halfwidth-cache", tmp_path / "runs/.halfwidth-cache")
    return lambda frame=None, **sections: checked_run(tmp_path, frame, **sections)


def checked_run(folder, frame, **sections):
    config = write_study(folder, frame, **sections)
    results = run_in_process(config, folder / "runs" / "second")
    assert_same_results(results.folder, run_in_process(config, folder / "fresh" / "run").folder)
    return results


def refits_in(results, stage):
    names = results.table("units").filter(stage=stage)["name"]
    return set(names.str.extract(r"refit (\d+-\d+)").drop_nulls())


def stages(results):
    return set(results.table("units")["stage"])


def changed(column, year, month):
    """One asset's value in one month is made the month's largest."""
    cell = (pl.col("asset") == "A001") & (
        pl.col("month").dt.month_start() == dt.date(year, month, 1)
    )
    value = 0.3 if column == "return" else 9.0
    return FRAME.with_columns(pl.when(cell).then(value).otherwise(column).alias(column))


def test_the_same_study_in_another_place_computes_nothing(first, again):
    assert refits_in(first, "Training") == REFITS
    assert stages(again(name="renamed")) == set()


def test_a_panel_that_cannot_be_cached_costs_a_warning_and_no_result(first, again, tmp_path):
    (panel,) = (tmp_path / "runs").rglob("panel-*")
    panel.unlink()
    panel.mkdir()
    messages = [finding["message"] for finding in again().manifest["findings"]]
    assert any("panel was not cached" in each and str(panel) in each for each in messages)


def test_a_new_strategy_trains_nothing(again):
    added = {"name": "UA 25", "use": "ua_mv", "confidence": 0.25}
    assert stages(again(strategies=[*small_config()["strategies"], added])) == {"Portfolios"}


def test_new_costs_compute_nothing(first, again):
    results = again(costs={"trade_bps": 25})
    assert stages(results) == set()
    assert (results.metrics["mean"] < first.metrics["mean"]).all()


def test_more_replicates_keep_the_trained_networks(again):
    results = again(intervals={"replicates": 40})
    assert refits_in(results, "Training") == set()
    assert refits_in(results, "Bootstrap") == REFITS


def test_an_appended_year_trains_one_refit_even_with_a_new_first_asset(tmp_path):
    run_in_process(
        write_study(tmp_path, FRAME.filter(pl.col("month").dt.year() < 1999)), tmp_path / "runs/old"
    )
    last_year = FRAME.filter(pl.col("month").dt.year() == 1999, asset="A001")
    newcomer = last_year.with_columns(-pl.col("return", "value"), asset=pl.lit("0 sorts first"))
    results = checked_run(tmp_path, pl.concat([FRAME, newcomer]))
    for stage in ("Training", "Bootstrap", "Forecasts"):
        assert refits_in(results, stage) == {"1999-01"}


@pytest.mark.parametrize(
    ("column", "year", "month", "trained"),
    [
        ("return", 1992, 5, REFITS),
        ("value", 1992, 5, REFITS),
        ("return", 1997, 12, {"1998-01", "1999-01"}),
        ("value", 1999, 5, set()),
        ("return", 1999, 5, set()),
    ],
)
def test_changed_data_is_never_served_stale(first, again, column, year, month, trained):
    results = again(changed(column, year, month))
    assert refits_in(results, "Training") == trained
    assert not results.weights.equals(first.weights)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"model": {"learning_rate": 0.02}},
        {"schedule": {"validation_months": 24}},
        {"intervals": {"bootstrap_epochs": 3}},
        {"intervals": {"fourier_order": 1}},
        {"intervals": {"window_months": 48}},
        {"covariance": {"window_months": 36}},
    ],
    ids=str,
)
@pytest.mark.slow
def test_changed_settings_are_never_served_stale(first, again, change):
    results = again(**change)
    assert not (results.forecasts.equals(first.forecasts) and results.weights.equals(first.weights))


def test_an_edited_plugin_is_run_again(tmp_path):
    source = (
        "import numpy as np\nfrom dataclasses import dataclass\nfrom halfwidth import Strategy\n"
        "@dataclass(frozen=True)\nclass Flat(Strategy):\n"
        "    def weights(self, view):\n        return np.full(len(view.assets), {})\n"
    )
    config = write_study(tmp_path, strategies=[{"name": "Flat", "use": "flat.py:Flat"}])
    for weight in (0.01, 0.02):
        (tmp_path / "flat.py").write_text(source.format(weight))
        assert set(run_in_process(config, tmp_path / "runs/a").weights["weight"]) == {weight}


def test_changed_code_trains_again(again, monkeypatch):
    monkeypatch.setattr("halfwidth.pipeline.forecasts.units.code_key", lambda *_: "a later fix")
    assert refits_in(again(), "Training") == REFITS


def test_a_cache_in_which_every_file_is_damaged_is_noticed_and_redone(again, tmp_path):
    for path in (tmp_path / "runs/.halfwidth-cache").rglob("*.*"):
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
    results = again()
    assert refits_in(results, "Training") == REFITS
    assert any("was damaged" in each["message"] for each in results.manifest["findings"])


def test_another_configs_results_stay_unless_asked(first):
    config = first.folder.parents[1] / "config.yaml"
    before = (first.folder / "returns.parquet").read_bytes()
    with pytest.raises(InputError, match="--overwrite"):
        run_in_process(config, first.folder, "costs.trade_bps=10")
    assert (first.folder / "returns.parquet").read_bytes() == before
