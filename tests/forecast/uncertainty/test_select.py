"""A user's subclass of IntervalMethod."""

import pickle
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

from halfwidth.config.coverage import CoverageConfig
from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import InputError
from halfwidth.forecast.uncertainty.select import resolve_error
from halfwidth.pipeline.study import prepare
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.workflows.coverage.design import plan_designs
from halfwidth.workflows.coverage.replication import chosen_error
from halfwidth.workflows.coverage.runner import run_replications
from halfwidth.workflows.coverage.summary import by_error
from support.refits import forecast, make_panel
from support.runs import run_in_process
from support.studies import small_config, write_study

METHOD = """
import numpy as np
from halfwidth import IntervalMethod

class Mine(IntervalMethod):
    needs = {needs}
    def se(self, f):
        return {se}
{more}"""
TRIPLE = "    def half_width(self, f, confidence, tests):\n        return 3 * self.se(f)"


@pytest.fixture
def method(tmp_path):
    def write(se="2 * f.se_analytic", needs=("se_analytic",), more=""):
        (tmp_path / "mine.py").write_text(METHOD.format(se=se, needs=repr(needs), more=more))
        return f"{tmp_path}/mine.py:Mine"

    return write


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"se": "f.se_analytic / 2 + f.se_analytic.mean() / 2"}, "another answer alone"),
        ({"se": "f.se_analytic * np.random.rand()"}, "another answer alone"),
        ({"se": "f.draws.std(axis=1)"}, r"only the fields in its needs.*mine.py, line 8"),
        ({"se": "np.multiply(f.se_analytic, 2, out=f.se_analytic)"}, "read-only"),
        ({"se": "-f.se_analytic"}, "finite and at least 0"),
        ({"se": "np.where(f.forecast == 0, np.nan, 1)"}, "portfolio in cash"),
        ({"se": "0.01"}, "one number a row"),
        ({"needs": "draws"}, "needs must be a tuple"),
        ({"needs": ("residuals",)}, "needs must be a tuple"),
        ({"more": "class Mine: ..."}, "subclass of halfwidth.IntervalMethod"),
        ({"more": "class Mine(IntervalMethod): ..."}, "must define se"),
        ({"more": "del Mine"}, "defines no 'Mine'"),
        ({"se": "f.se_given", "needs": ("se_given",)}, "no model gives"),
    ],
)
def test_a_class_that_cannot_work_is_refused_before_training(method, tmp_path, keys, message):
    strategies = [{"name": "EW", "use": "ew", "error": method(**keys)}]
    with pytest.raises(InputError, match=rf"^strategies\[0\].error: .*{message}"):
        prepare(load_config(write_study(tmp_path, strategies=strategies)), None)


def test_names_are_read_as_they_always_were():
    strategies = [{"name": "EW", "use": "ew", "error": "none"}]
    config = load_config(small_config(intervals={"method": "Analytic"}, strategies=strategies))
    assert (config.intervals.method, config.strategies[0].error) == ("analytic", None)
    with pytest.raises(InputError, match=r"intervals.method: .*Did you mean 'bootstrap'"):
        load_config(small_config(intervals={"method": "bootstarp"}))


def test_it_decides_whether_the_bootstrap_runs(method):
    for needs, runs in {"loadings": False, "draws": True}.items():
        intervals = {"method": method(f"f.{needs}.std(axis=1)", (needs,))}
        assert (forecast(make_panel(), {"kind": "fourier"}, intervals)[0].draws is not None) == runs


def test_it_reaches_a_process_that_cannot_see_its_file(method, tmp_path):
    block, _ = forecast(make_panel(), {"kind": "fourier"}, {"method": "analytic"})
    error = resolve_error(method(more=TRIPLE))
    block.se(error)
    (tmp_path / "mine.py").unlink()
    program = (
        "import pickle, sys; block, error = pickle.load(sys.stdin.buffer)\n"
        "print(block.half_width(0.9, error)[0])"
    )
    answer = subprocess.check_output(
        [sys.executable, "-c", program], input=pickle.dumps((block, error))
    )
    assert float(answer) == pytest.approx(6 * block.se_analytic[0])


def test_an_edit_renews_the_weights_and_trains_nothing(method, tmp_path):
    own = {"name": "Own", "use": "ua_mv", "confidence": 0.2, "error": "mine.py:Mine"}
    plain = own | {"name": "Plain", "error": "analytic"}
    config, same = write_study(tmp_path, model={"kind": "fourier"}, strategies=[own, plain]), []
    for factor in (1, 2):
        method(f"{factor} * f.se_analytic")
        results = run_in_process(config, tmp_path / "runs" / "a")
        weights = [results.weights.filter(strategy=name)["weight"] for name in ("Own", "Plain")]
        same.append(weights[0].equals(weights[1]))
    assert same == [True, False]
    assert set(results.table("units")["stage"]) == {"Portfolios"}


def test_it_works_on_a_user_s_own_table(method, tmp_path):
    rule = {"name": "UA", "use": "ua_mv", "confidence": 0.2}
    config = write_study(tmp_path, model={"kind": "fourier"}, strategies=[rule])
    trained = run_in_process(config, tmp_path / "runs" / "a")
    table = trained.forecasts.select("month", "asset", "forecast", se=pl.col("se") / 2)
    table.write_parquet(tmp_path / "given.parquet")
    rule["error"] = method("2 * f.se_given", ("se_given",))
    config = write_study(tmp_path, forecasts="given.parquet", strategies=[rule])
    assert run_in_process(config, tmp_path / "runs" / "b").weights.equals(trained.weights)


def test_a_coverage_study_measures_it(method):
    world = {"kind": "paper", "months": 40, "assets": 20, "characteristics": 3}
    study = {"replications": 2, "model": {"kind": "fourier"}, "intervals": {"method": method()}}
    config = load_config(study | {"worlds": [world]}, schema=CoverageConfig)
    [design] = plan_designs(config, None)
    outcomes = by_error(run_replications(config, [design], InlineExecutor())[design.name])
    own = outcomes[chosen_error(design.recipe, design.error)]
    np.testing.assert_allclose(own.se, 2 * outcomes["analytic"].se)


@pytest.mark.parametrize("key", ["model.use", "intervals.method", "strategies.EW.error"])
def test_a_file_that_no_cache_key_covers_is_reported(method, tmp_path, key):
    model = "class Own(halfwidth.Model):\n    fit = predict = retrain = print"
    name = method(more=f"import halfwidth\n{model}\ndef read(name):\n    return open(name).read()")
    setting = f"{key}={name.replace(':Mine', ':Own') if key == 'model.use' else name}"
    study = prepare(load_config(write_study(tmp_path), [setting]), None)
    assert any("mine.py, line" in finding.message for finding in study.findings)
