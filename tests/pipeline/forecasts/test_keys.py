"""A refit's keys change with its settings, code and engine, and not otherwise."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from halfwidth.config.forecast import TREE_KEYS, IntervalsConfig, ModelConfig, ScheduleConfig
from halfwidth.config.loading.load import load_config
from halfwidth.core.digest import digest
from halfwidth.core.store import Store
from halfwidth.forecast.engine.native import runnable_int8_variants, runnable_variants
from halfwidth.pipeline.forecasts.keys import model_key
from halfwidth.pipeline.forecasts.stage import ForecastStage
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.runtime.units import Shared
from support.copies import Copy
from support.refits import make_panel, plan
from support.studies import small_config

PANEL = make_panel(assets=20)
SECTIONS = {"schedule": ScheduleConfig, "model": ModelConfig, "intervals": IntervalsConfig}
BASE = {
    "schedule": {"first_test": "1995-01", "validation_months": 12},
    "model": {"hidden": [4], "epochs": 12, "ensemble": 2, "learning_rate": 0.02},
    "intervals": {"replicates": 4, "bootstrap_epochs": 1, "multipliers": "block"},
}
MODELS = {
    "mlp": {},
    "fourier": {"kind": "fourier"},
    "ridge": {"kind": "ridge"},
    "trees": {"kind": "boosted_trees", "rounds": 40, "patience": 3},
    "average": {"kind": "average", "of": [{"kind": "ridge"}, {"kind": "fourier"}]},
    "plugin": {"use": "mine.py:Line", "parameters": {"share": 0.5}},
}
# Another value of every setting.
CHANGES = {
    "schedule": {
        "first_test": "1995-03", "last_test": "1995-06", "train_months": 30,
        "validation_months": 18, "refit_every_months": 6,
    },
    "model": {
        "kind": "fourier", "use": "mine.py:Other", "parameters": {"share": 0.7}, "hidden": [5],
        "epochs": 1, "batch_size": 20, "learning_rate": 0.01, "l2": [0.1], "ensemble": 3,
        "patience": None, "decay": True, "winsorize": 0.05, "engine": "torch", "device": "cuda",
        "precision": "float32", "drop_after_steps": 1,
        "target": "pooled", "refit_with_validation": True, "leaves": [2], "rounds": 2,
        "leaf_rows": 100, "feature_share": 1.0, "bins": 4,
        "of": [{"kind": "ridge"}, {"kind": "fourier", "refit_with_validation": True}],
    },
    "intervals": {
        "method": "analytic", "window_months": 30, "fourier_order": 2, "replicates": 6,
        "bootstrap_epochs": 2, "multipliers": "stationary", "block_months": 3, "bartlett_lags": 2,
        "ensemble_variance": True,
    },
}  # fmt: skip
ONLY_FOR = {"kind": "mlp", "use": "plugin", "parameters": "plugin", "device": None}
ONLY_FOR |= dict.fromkeys(TREE_KEYS, "trees") | {"of": "average"}
ONLY_FOR |= {"drop_after_steps": None}  # it is meant to change no result, and has a case below
if not runnable_int8_variants():
    ONLY_FOR |= {"precision": None}
PLUGINS = """
import numpy as np
from halfwidth import Model

class Line(Model):
    has_ensemble = True
    def __init__(self, share):
        self.share, self.slopes = share, np.zeros(2)
    def fit(self, train, validation, random):
        self.retrain(train, random)
    def predict(self, x):
        return x @ self.slopes
    def retrain(self, window, random):
        kept = random.random(len(window.y)) < self.share
        self.slopes += np.linalg.lstsq(window.x[kept], (window.y - self.predict(window.x))[kept])[0]

class Other(Line):
    def predict(self, x):
        return x @ self.slopes / 2
"""


def run(folder, model, /, **changes):
    """A digest of all that the stage gives, the stages that had to run, and its findings."""
    sections = BASE | {"model": BASE["model"] | MODELS[model]}
    sections = {name: keys | changes.get(name, {}) for name, keys in sections.items()}
    store = Store(folder)
    executor = InlineExecutor(store)
    config = load_config(small_config(**sections))
    output = ForecastStage(config, PANEL).run(Shared(PANEL), executor, store)
    [stored] = (each.stored for each in output.models.values())
    arrays = [array for key in stored.values() for array in store.get(key).values()]
    result = digest(output.table.write_csv(), output.refits.write_csv(), *arrays)
    return result, {record.stage for record in executor.records}, output.findings


@pytest.fixture(autouse=True)
def _beside_the_plugins(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(PLUGINS)


def test_every_setting_has_a_change_to_be_tried():
    assert {name: set(keys) for name, keys in CHANGES.items()} == {
        name: set(section.model_fields) for name, section in SECTIONS.items()
    }


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.slow
def test_after_any_change_a_warm_cache_gives_what_an_empty_one_does(tmp_path, model):
    before, _, _ = run(tmp_path / "first", model)
    without_effect = set()
    for section, changes in CHANGES.items():
        for key, value in changes.items():
            is_of_parts = model == "average" and key in ("target", "refit_with_validation")
            if ONLY_FOR.get(key, model) != model or is_of_parts:
                continue
            shutil.copytree(tmp_path / "first", tmp_path / key)
            warm, stages, _ = run(tmp_path / key, model, **{section: {key: value}})
            assert warm == run(tmp_path / f"no {key}", model, **{section: {key: value}})[0], key
            if warm == before:
                without_effect.add(key)
                assert "Training" not in stages or (model, section) == ("plugin", "intervals"), key
    # Or the comparison above could pass whatever the keys were.
    assert not without_effect if model == "mlp" else "hidden" in without_effect
    assert not without_effect & {*TREE_KEYS, "of", "refit_with_validation"}


@pytest.mark.parametrize(
    ("changes", "stages"),
    [
        ({"model": {"engine": "native"}}, set()),
        ({"model": {"drop_after_steps": 1}}, {"Training", "Closed form", "Bootstrap", "Forecasts"}),
        ({"intervals": {"method": "bootstrap"}}, set()),
        ({"intervals": {"fourier_order": 2}}, {"Closed form", "Bootstrap", "Forecasts"}),
        ({"intervals": {"bootstrap_epochs": 2}}, {"Bootstrap", "Forecasts"}),
    ],
)
def test_a_change_runs_only_the_units_that_it_reaches(tmp_path, changes, stages):
    run(tmp_path, "mlp")
    assert run(tmp_path, "mlp", **changes)[1] == stages


def test_a_gpu_has_its_own_key_and_the_driver_needs_none():
    keys = {model_key(plan(PANEL, {"engine": "torch", "device": d})[1]) for d in ("cpu", "cuda")}
    assert len(keys) == 2


def test_another_variant_of_the_kernel_trains_again_and_a_worker_s_is_reported(
    tmp_path, monkeypatch
):
    if len(runnable_variants()) < 2:
        pytest.skip("this processor runs only the portable kernel")
    assert not any("cached as if" in each.message for each in run(tmp_path, "mlp")[2])

    def age(patch):
        patch.setattr("halfwidth.forecast.engine.select.runnable_variants", lambda: ["portable"])
        patch.setattr("halfwidth.forecast.engine.select.runnable_int8_variants", list)

    execute = InlineExecutor._execute

    def on_an_older_processor(*arguments):
        with monkeypatch.context() as worker:
            age(worker)
            execute(*arguments)

    with monkeypatch.context() as cluster:
        cluster.setattr(InlineExecutor, "_execute", on_an_older_processor)
        findings = run(tmp_path / "mixed", "mlp")[2]
    assert any("trained with native-portable" in each.message for each in findings)
    age(monkeypatch)
    assert "Training" in run(tmp_path, "mlp")[1]


KEYS = """
import sys
sys.path.append(sys.argv[1])
from halfwidth.pipeline.forecasts.units import ForecastGraph
from halfwidth.runtime.units import Shared
from support.refits import make_panel, plan
panel = make_panel()
for model in ({}, {"engine": "torch"}, {"kind": "fourier"}):
    refit, recipe = plan(panel, model)
    print(ForecastGraph(Shared(panel), refit.test.start).forecast(refit, recipe).key)
"""


def test_an_edit_or_a_new_torch_changes_the_keys_of_the_models_that_it_reaches(tmp_path):
    copy, keys = Copy(tmp_path), []

    def changed():
        keys.append(np.array(copy.python(KEYS, Path(__file__).parents[2]).split()))
        return np.array(["native", "torch", "fourier"])[keys[-1] != keys[-2:][0]].tolist()

    changed()
    copy.replace("forecast/models/network.py", "# One by one", "# One column at a time")
    copy.replace("forecast/sample.py", "No characteristic varies", "Nothing varies")
    copy.replace("forecast/health.py", "_FAR_APART = 3", "_FAR_APART = 4")
    copy.replace("forecast/cautions.py", "Prefer the conservative", "Use the conservative")
    assert changed() == []
    copy.replace("forecast/models/fourier.py", "weights + _solve", "weights - _solve")
    assert changed() == ["fourier"]
    copy.replace("forecast/models/perceptron.py", "ROWS = 1024", "ROWS = 512")
    assert changed() == ["native", "torch"]
    (release := copy.folder / "torch-99.dist-info").mkdir()
    (release / "METADATA").write_text("Name: torch\nVersion: 99\n")
    assert changed() == ["torch"]
