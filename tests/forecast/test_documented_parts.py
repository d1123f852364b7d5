"""The examples of docs/models.md, run as a reader would."""

import re
import runpy
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml
from scipy.stats import norm
from sklearn.linear_model import Ridge

from halfwidth import InputError, IntervalForecaster
from support.runs import run_in_process
from support.studies import small_config, small_frame, write_study

PAGE = (Path(__file__).parents[2] / "docs" / "models.md").read_text("utf-8")
RIDGE, WITHOUT_A_SUBCLASS, BLEND = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
KEYS = yaml.safe_load("".join(re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)))

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    (folder / "ridge.py").write_text(RIDGE)
    (folder / "blend.py").write_text(BLEND)
    write_study(folder).write_text(yaml.safe_dump(small_config() | KEYS))
    return folder


@pytest.fixture(scope="module")
def results(folder):
    return run_in_process(folder / "config.yaml", folder / "runs" / "mine")


def blend(numbers):
    return np.hypot(numbers["se_analytic"], numbers["se_bootstrap"]) / np.sqrt(2)


def test_both_classes_serve_the_table_and_the_strategies(results):
    table = results.forecasts
    assert not results.failures
    np.testing.assert_allclose(table["se"], blend(table))
    # For a model that is nearly least squares on a few ranks, the two errors measure one thing.
    assert 0.5 < (table["se_bootstrap"] / table["se_analytic"]).median() < 1.1
    widths = table.group_by("month").agg(pl.col("se").mean()).sort("month")["se"] * norm.ppf(0.975)
    np.testing.assert_allclose(results.returns.filter(strategy="EW")["half_width"], widths)
    assert not any("model_weights" in np.load(path) for path in results.folder.glob("refits/*"))


def test_a_portfolio_gets_the_error_that_is_named_and_a_folder_runs_no_code(results, folder):
    row = results.returns.filter(strategy="MVE").row(5, named=True)
    held = dict(
        results.weights.filter(strategy="MVE", month=row["month"]).select("asset", "weight").rows()
    )
    for error in (f"{folder}/blend.py:Blend", runpy.run_path(folder / "blend.py")["Blend"]):
        interval = results.interval(row["month"], held, error=error)
        assert interval["se"] == pytest.approx(blend(interval))
        assert interval["upper"] == pytest.approx(row["expected_upper"])
    with pytest.raises(InputError, match=r"never runs code unasked. Give error=.*blend.py:Blend"):
        results.interval(row["month"], held)


def test_the_ridge_is_scikit_learn_s_and_the_estimator_takes_both_classes(folder):
    mine, method = (runpy.run_path(folder / f"{n.lower()}.py")[n] for n in ("Ridge", "Blend"))
    forecasters = (
        IntervalForecaster({"use": mine}, {"method": method}),
        IntervalForecaster(Ridge(100)),
    )
    ours, theirs = (each.fit(small_frame()).predict() for each in forecasters)
    for column in ("forecast", "se_analytic"):
        np.testing.assert_allclose(ours[column], theirs[column], atol=1e-12)
    np.testing.assert_allclose(ours["se"], blend(ours))


def test_the_torch_module_and_the_regressor_run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    exec(WITHOUT_A_SUBCLASS, {})
    assert capsys.readouterr().out.count("A001") == 2
