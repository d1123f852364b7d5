"""A backtest with ``models`` in a real store, read back through MLflow's REST interface."""

import json
import sqlite3
from contextlib import closing

import polars as pl
import pytest

from halfwidth import open_run
from halfwidth.tracking.backtest import describe_run, track_run
from halfwidth.tracking.tracker import Tracker
from halfwidth.tracking.views import saved_views, unfiltered_view
from support.runs import run_in_process
from support.servers import halfwidth_ui
from support.several_models import OWN, write_models_study

STRATEGIES = {"EW": "net", "UA": "both", "trees": "trees", "Given": "mine"}
R2 = {"net": 0.01, "trees": 0.02, OWN: 0.03, "both": 0.04, "mine": 0.05}
((VIEW, EARLIER_VIEW),) = unfiltered_view().items()


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """With scores that say whose they are, and a year in which none is known."""
    folder = tmp_path_factory.mktemp("models")
    results = run_in_process(write_models_study(folder), folder / "runs" / "small")
    quality = [
        {"model": model, "period": period, "r2_zero": times * r2}
        for model, r2 in R2.items()
        for period, times in (("all", 1), ("1997", 2), ("1999", 3))
    ]
    tests = {"model": ["net", OWN], "against": [OWN, "net"], "t_stat": [-2.0, 2.0], "p_value": 0.05}
    pl.DataFrame(quality).write_parquet(results.folder / "forecast_quality.parquet")
    pl.DataFrame(tests).write_parquet(results.folder / "model_tests.parquet")
    return results


def test_each_model_has_one_run_which_the_strategies_view_leaves_out(results, here):
    with Tracker(results.folder.parent) as tracker:
        first = track_run(results, tracker=tracker)
        with closing(sqlite3.connect(tracker.store.file)) as database, database:
            database.execute("DELETE FROM experiment_tags WHERE key LIKE '%halfwidth-models'")
            database.execute(
                "UPDATE experiment_tags SET value = ? WHERE key = ?", (EARLIER_VIEW, VIEW)
            )
        assert track_run(results, tracker=tracker) == first

    with halfwidth_ui(results.folder) as reader:
        runs = {run["run_name"]: run for run in reader.runs()}
        assert len(reader.runs()) == 1 + len(STRATEGIES) + len(R2)
        experiment = reader.get("api/2.0/mlflow/experiments/get", experiment_id=1).json()
        tags = {tag["key"]: tag["value"] for tag in experiment["experiment"]["tags"]}
        listed = {}
        for view in (json.loads(tags[key]) for key in saved_views()):
            query = json.loads(view["state"])["searchFilter"]
            found = reader.post("runs/search", experiment_ids=["1"], filter=query)["runs"]
            listed[view["name"]] = {run["info"]["run_name"] for run in found}
        path, trees = "api/2.0/mlflow/metrics/get-history", runs["trees (model)"]
        query = {"run_id": trees["run_id"], "metric_key": "yearly/r2_zero", "max_results": 100}
        years = reader.get(path, **query).json()

    assert listed == {"Strategies": {"small", *STRATEGIES}, "Models": {f"{m} (model)" for m in R2}}
    by_year = {point["step"]: point["value"] for point in years["metrics"]}
    assert by_year == {1997: 0.04, 1998: "NaN", 1999: 0.06}
    assert runs["small"]["metrics"] == {}
    for model, r2 in R2.items():
        run = runs[f"{model} (model)"]
        assert (run["tags"]["model"], run["metrics"]["forecast/r2_zero"]) == (model, r2)
        assert run["tags"]["mlflow.parentRunId"] == first
    for name, model in STRATEGIES.items():
        assert runs[name]["tags"]["model"] == model
        assert runs[name]["metrics"]["model/r2_zero"] == R2[model]
    own = {key: value for key, value in trees["params"].items() if key.startswith("model")}
    assert {"model.kind": "boosted_trees", "model.leaves": "[3]"}.items() <= own.items()
    assert not any("hidden" in key for key in own)
    assert runs[f"{OWN} (model)"]["metrics"]["tests/t_stat_against_net"] == 2
    assert -2 in runs["net (model)"]["metrics"].values()


def test_a_view_that_the_user_changed_is_kept(runs, here):
    with closing(sqlite3.connect(runs / "mlflow.db")) as database:
        with database:
            database.execute("UPDATE experiment_tags SET value = 'mine' WHERE key = ?", (VIEW,))
        track_run(open_run(runs / "one"))
        kept = database.execute("SELECT value FROM experiment_tags WHERE key = ?", (VIEW,))
        assert kept.fetchall() == [("mine",)]


def test_a_backtest_with_one_model_has_no_model_run(tracked):
    record = describe_run(open_run(tracked / "one"))
    (child,) = record.children
    assert child.tags["model"] == "mlp"
    assert "forecast/r2_zero" in record.metrics
    assert not [key for key in child.metrics if key.startswith(("model/", "forecast/"))]
    assert not {"models", "strategy.model"} & child.parameters.keys()
