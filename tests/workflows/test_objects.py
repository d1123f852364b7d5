"""Classes and objects from Python in place of names: the same results, and never stale ones."""

import functools
import importlib
import json
import os
import pickle
import subprocess
import sys
import threading
from dataclasses import dataclass

import numpy as np
import pandas as pd
import polars as pl
import pytest
import torch
from polars.testing import assert_frame_equal
from sklearn.covariance import OAS
from sklearn.linear_model import Ridge

import halfwidth
from halfwidth import CostModel, InputError, IntervalMethod, Model, Strategy
from halfwidth.core.plugins.snapshot import Snapshot
from halfwidth_strategies.ua_mv import UncertaintyAverse
from support.studies import small_config, small_frame

pytestmark = pytest.mark.usefixtures("without_ray")
FRAME = small_frame()
TILT = """
from dataclasses import dataclass
import numpy as np
from halfwidth import Strategy

SIZE = 1.0

def scaled(scores):
    return SIZE * scores / np.abs(scores).sum()

@dataclass(frozen=True)
class Tilt(Strategy):
    power: float = 1.0
    sign = 1

    def weights(self, view):
        return self.sign * scaled(np.sign(view.forecast) * np.abs(view.forecast) ** self.power)
"""


def cell(text, names=None):
    """As a notebook runs it: in a namespace that no worker can import."""
    names = {"__name__": "__main__"} if names is None else names
    exec(text, names)
    return names


def run(out, *strategies, **sections):
    sections = {"model": {"kind": "ridge"}} | sections
    config = small_config(schedule={"first_test": "1999-01"}, strategies=list(strategies))
    config = config | {"intervals": {"method": "analytic"}} | sections
    if "models" in sections:
        del config["model"]
    return halfwidth.run(config, out, data=FRAME, track=False, quiet=True, overwrite=True)


def weights(results, name="Tilt"):
    return results.weights.filter(strategy=name)["weight"].to_numpy()


def tilted(results, power=1.0):
    score = pl.col("forecast").sign() * pl.col("forecast").abs() ** power
    return results.forecasts.select(score / score.abs().sum().over("month")).to_series().to_numpy()


def test_a_class_an_object_and_a_file_give_the_same_weights(tmp_path):
    (tmp_path / "tilt.py").write_text(TILT)
    tilt = cell(TILT)["Tilt"]
    results = run(
        tmp_path / "out",
        tilt(2),
        {"name": "class", "use": tilt, "power": 2},
        {"name": "changed", "use": tilt(5), "power": np.float64(2)},
        {"name": "file", "use": f"{tmp_path / 'tilt.py'}:Tilt", "power": 2},
    )
    for name in ("Tilt", "class", "changed", "file"):
        np.testing.assert_allclose(weights(results, name), tilted(results, 2), rtol=1e-12)
    assert [each["parameters"] for each in results.manifest["strategies"]] == [{"power": 2}] * 4
    assert list(results.manifest["objects"]) == [
        "<python>:Tilt", "<python 2>:Tilt", "<python 3>:Tilt",
    ]  # fmt: skip
    assert results.manifest["objects"]["<python>:Tilt"]["object"] == "Tilt(power=2)"


def test_every_edit_is_seen_and_nothing_else_is_computed_again(tmp_path):
    names, out = cell(TILT), tmp_path / "out"
    first = run(out, names["Tilt"])
    plain, ids = tilted(first), [first.manifest["run_id"]]
    assert first.manifest["objects"]["<python>:Tilt"]["numbers"] == {"SIZE": 1}
    for edit, factor in [
        ("SIZE = 2.0", 2),
        ("Tilt.sign = -1", -2),
        ("def scaled(scores):\n    return 3 * scores / np.abs(scores).sum()", -3),
        (TILT.replace("return self.sign *", "return 5 *"), 5),
    ]:
        cell(edit, names)
        results = run(out, names["Tilt"])
        np.testing.assert_allclose(weights(results), factor * plain, rtol=1e-12)
        assert set(results.table("units")["stage"]) == {"Portfolios"}
        ids.append(results.manifest["run_id"])
    assert len(set(ids)) == 5
    moved = cell("# a comment\n\n" + TILT.replace("return self.sign *", "return 5 *"))
    again = run(out, moved["Tilt"])
    assert again.table("units").is_empty()
    assert again.manifest["run_id"] == ids[-1]


def test_an_object_has_the_same_key_in_another_process():
    program = TILT.replace("self.sign *", "(view.month in {'a', 'b', 'c', 'd'}) *") + (
        "from halfwidth.core.plugins.snapshot import Snapshot\n"
        "print(Snapshot.of(Tilt(2), '<python>').version)"
    )
    keys = {
        subprocess.check_output(
            [sys.executable, "-c", program], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    }
    assert len(keys) == 1


@pytest.mark.parametrize(
    ("template", "one", "other"),
    [
        ("def f(x, k={}): return x * k", 1, 2),
        ("def f(x, *, k={}): return x * k", 1, 2),
        ("f = (lambda k: lambda x: x * k)({})", 1, 2),
        ("def f(x): return x {} 2", "*", "/"),
        ("def f(x): return [y * {} for y in x]", "1", "1.0"),
        ("import numpy as np\nf = np.{}", "sum", "mean"),
        ("import numpy as np\nT = np.zeros(9999)\nT[5000] = {}\ndef f(x): return T", 1, 2),
        ("import pandas as pd\nT = pd.Series(range(999))\nT[500] = {}\ndef f(): return T", 1, 2),
        ("import functools\n@functools.cache\ndef g(): return {}\ndef f(): return g()", 1, 2),
        ("class A:\n    def g(self): return {}\nclass f(A): pass", 1, 2),
        ("import functools as t\nclass f:\n @t.cached_property\n def g(self): return {}", 1, 2),
        ("import enum\nclass E(enum.Enum):\n    A = {}\ndef f(): return E.A.value", 1, 2),
    ],
)
def test_the_key_follows_whatever_the_code_can_reach(template, one, other):
    keys = [
        Snapshot.of(cell(template.format(x))["f"], "<python>").version for x in (one, other, one)
    ]
    assert keys[0] == keys[2] != keys[1]


def test_a_module_of_the_users_counts_as_it_is_in_memory(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    file, out = tmp_path / "my_tilts.py", tmp_path / "out"
    file.write_text(TILT)
    module = importlib.import_module("my_tilts")
    monkeypatch.setitem(sys.modules, "my_tilts", module)
    first = run(out, module.Tilt)
    [helper, own] = sorted(first.manifest["objects"]["<python>:Tilt"]["source"], reverse=True)
    assert own.startswith("@dataclass(frozen=True)\nclass Tilt(")
    assert helper.startswith("def scaled(")

    file.write_text(TILT.replace("return SIZE *", "return 10 * SIZE *"))
    stale, reloaded = run(out, module.Tilt), run(out, importlib.reload(module).Tilt)
    np.testing.assert_allclose(weights(stale), tilted(first))
    np.testing.assert_allclose(weights(reloaded), 10 * tilted(first))
    warned = ["was edited after" in str(x.manifest["findings"]) for x in (first, stale, reloaded)]
    assert warned == [False, True, False]


def test_a_module_that_is_imported_inside_a_method_is_followed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    text = TILT.replace("    return SIZE", "    from my_sizes import SIZE\n    return SIZE")
    for size in (1, 20):
        (tmp_path / "my_sizes.py").write_text(f"SIZE = {size}")
        results = run(tmp_path / "out", cell(text)["Tilt"])
        np.testing.assert_allclose(weights(results), size * tilted(results))
        # By the second run this process has imported it, and could have changed it.
        assert ("scaled imports my_sizes when" in str(results.manifest["findings"])) == (size > 1)
    del sys.modules["my_sizes"]


def test_a_strategy_that_reads_a_file_is_never_taken_from_the_cache(tmp_path):
    file = tmp_path / "size.txt"
    tilt = cell(TILT.replace("return SIZE", f"return np.loadtxt({str(file)!r})"))["Tilt"]
    for size in (1, 2):
        file.write_text(str(size))
        results = run(tmp_path / "out", tilt)
        np.testing.assert_allclose(weights(results), size * tilted(results))
    assert any("scaled may read a file" in x["message"] for x in results.manifest["findings"])


def test_state_is_carried_on_self_and_warned_of_elsewhere(tmp_path):
    seen = []

    class Counting(Strategy):
        def __init__(self, start):
            self.months = start

        def weights(self, view):
            self.months += 1
            return np.full(len(view), self.months / 1000)

    class Enclosing(Strategy):
        def weights(self, view):
            seen.append(view.month)
            return np.ones(len(view)) / len(view)

    names = cell(
        TILT.replace("    return SIZE", "    CALLS.append(1)\n    return SIZE") + "CALLS = []"
    )
    counting = Counting(10)
    results = run(tmp_path / "out", counting, Enclosing, names["Tilt"])
    assert np.unique(weights(results, "Counting")).tolist() == [n / 1000 for n in range(11, 23)]
    assert (counting.months, seen, names["CALLS"]) == (10, [], [])
    warnings = " ".join(x["message"] for x in results.manifest["findings"] if x["level"] != "note")
    assert "changed seen," in warnings
    assert "changed CALLS," in warnings


class Slope(Model):
    def __init__(self, shrink=1.0):
        self.shrink = shrink

    def fit(self, train, validation, random):
        self.slopes = self.shrink * np.linalg.lstsq(train.x, train.y)[0]

    def predict(self, x):
        return x @ self.slopes


def test_a_model_may_be_an_object_of_any_kind(tmp_path):
    class Line(torch.nn.Linear):
        def __init__(self, features):
            super().__init__(features, 1)

    ahead = Ridge(alpha=30)
    ahead.fit(np.eye(2), [5, -5])
    models = {
        "object": Slope(0.5),
        "class": {"use": Slope, "parameters": {"shrink": 0.5}},
        "whole": Slope,
        "sklearn": ahead,
        "named": {
            "kind": "sklearn",
            "use": "sklearn.linear_model:Ridge",
            "parameters": {"alpha": 30},
        },
        "torch": {"use": Line, "epochs": 2, "ensemble": 1},
        "mean": {"kind": "average", "of": ["whole", Ridge(alpha=30)]},
    }
    results = run(tmp_path / "out", {"name": "EW", "use": "ew"}, models=models)
    by_model = results.forecasts.pivot("model", index=["month", "asset"], values="forecast")
    assert by_model["object"].equals(by_model["class"])
    assert by_model["sklearn"].equals(by_model["named"])
    np.testing.assert_allclose(by_model["mean"], (by_model["whole"] + by_model["named"]) / 2, 1e-4)
    spreads = by_model.group_by("month").agg(ratio=pl.std("object") / pl.std("whole"))
    np.testing.assert_allclose(spreads["ratio"], 0.5, rtol=1e-4)
    assert by_model["torch"].std() > 0

    for path in (each for each in results.folder.rglob("*") if each.is_file()):
        assert b"cloudpickle" not in path.read_bytes(), path
        if path.suffix == ".npz":
            assert dict(np.load(path, allow_pickle=False))

    again = run(tmp_path / "out", {"name": "EW", "use": "ew"}, models=models | {"object": Slope(2)})
    fitted = again.table("units").filter(pl.col("stage") != "Portfolios")["name"]
    assert len(fitted)
    assert all("object" in name for name in fitted)


def test_costs_covariances_and_errors_may_be_objects_too(tmp_path):
    @dataclass(frozen=True)
    class Flat(CostModel):
        bps: float

        def trade_bps(self, view):
            return self.bps

    class Wider(IntervalMethod):
        needs = ("se_analytic",)

        def __init__(self, times):
            self.times = times

        def se(self, forecasts):
            return self.times * forecasts.se_analytic

    rule = {"name": "MVE", "use": "mve"}
    named = {"use": "sklearn.covariance:OAS", "parameters": {"assume_centered": True}}
    reference = run(
        tmp_path / "a", rule, costs={"trade_bps": 7}, covariance=named | {"window_months": 48}
    )
    results = run(
        tmp_path / "b", rule, costs=Flat(7), intervals={"method": Wider(3)},
        covariance={"use": OAS(assume_centered=True), "window_months": 48},
    )  # fmt: skip
    assert_frame_equal(results.returns.select("net"), reference.returns.select("net"))
    np.testing.assert_allclose(results.forecasts["se"], 3 * reference.forecasts["se"], rtol=1e-6)


def test_a_rule_is_tested_against_its_own_counterpart_and_no_namesake(tmp_path):
    def plain_with(size):
        class Plain(Strategy):
            def weights(self, view):
                return size * view.forecast

        return Plain

    plain, namesake = plain_with(1), plain_with(2)

    class Shrunk(Strategy):
        def weights(self, view):
            return view.forecast * (view.forecast > view.se)

        def without_intervals(self):
            return plain()

    results = run(tmp_path / "out", Shrunk, {"name": "other", "use": namesake}, plain)
    pairs = results.table("interval_tests").select("strategy", "benchmark").rows()
    assert pairs == [("Shrunk", "Plain")]


def test_objects_of_a_plain_class_are_told_apart_by_any_attribute(tmp_path):
    class Sided(Strategy):
        def __init__(self, side, errors):
            self._side, self.errors = side, errors

        def weights(self, view):
            cautious = view.forecast * (view.forecast > view.se)
            return self._side * (view.forecast if self.errors == "ignored" else cautious)

        def without_intervals(self):
            return Sided(self._side, "ignored")

    rules = {"A": Sided(1, "used"), "B": Sided(-1, "ignored"), "C": Sided(1, "ignored")}
    results = run(tmp_path / "out", *({"name": name, "use": use} for name, use in rules.items()))
    assert results.table("interval_tests").select("strategy", "benchmark").rows() == [("A", "C")]


LOGIN = """
import os
from halfwidth import Strategy

class Login(Strategy):
    def __init__(self):
        self.size, self.password = 2, os.environ["VENDOR_PASSWORD"]
        self.options = {"password": self.password}

    def weights(self, view):
        return self.size * view.forecast
"""


def test_a_password_that_a_plain_class_holds_is_not_recorded(tmp_path, monkeypatch):
    monkeypatch.setenv("VENDOR_PASSWORD", "correct-horse")
    (tmp_path / "login.py").write_text(LOGIN)
    from_file = {"name": "File", "use": f"{tmp_path}/login.py:Login"}
    results = run(tmp_path / "out", from_file, cell(LOGIN)["Login"]())
    assert [each["parameters"] for each in results.manifest["strategies"]] == [{"size": 2}] * 2
    files = [path for path in results.folder.rglob("*") if path.is_file()]
    assert [path.name for path in files if b"correct-horse" in path.read_bytes()] == []


def test_annotations_that_are_text_still_check_the_keys(tmp_path, monkeypatch):
    monkeypatch.setattr(sys.modules["__main__"], "Constraints", halfwidth.Constraints, False)
    text = TILT.replace("sign = 1", "limits: 'Constraints | None' = None\n    sign = 1")
    tilt = cell(text.replace("self.sign *", "self.limits.max_weight *"))["Tilt"]
    results = run(tmp_path / "out", {"name": "Tilt", "use": tilt, "limits": {"max_weight": 0.5}})
    np.testing.assert_allclose(weights(results), tilted(results) / 2)


LOCK = threading.Lock()


class Locking(Strategy):
    def weights(self, view):
        with LOCK:
            return view.forecast


@pytest.mark.parametrize(
    ("strategy", "sections", "message"),
    [
        (Locking, {}, r"strategies\[0\].use: Locking cannot be sent .* It uses 'LOCK'"),
        (functools.partial(max, 1), {}, "max must be a subclass of halfwidth.Strategy"),
        (UncertaintyAverse(confidence=50), {}, r"strategies\[0\].confidence: .*less than 1"),
        ({"name": "A", "use": "ew", "by": pd.DataFrame([1])}, {}, r"\[0\].by: .*Build the object"),
        ({"name": "A", "use": "<python>:Gone"}, {}, "an earlier run was given from Python"),
        (None, {"model": torch.nn.Linear(2, 1)}, "model.use: each refit builds new copies"),
        (None, {"model": {"use": Slope(), "parameters": {"shrink": 2}}}, "already built"),
        (None, {"forecasts": FRAME}, "forecasts: .* any other table in a file"),
    ],
)
def test_what_cannot_run_is_refused_before_any_work(tmp_path, strategy, sections, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path / "out", strategy or {"name": "EW", "use": "ew"}, **sections)
    assert not (tmp_path / "out").exists()


def test_a_run_leaves_the_users_config_and_classes_as_they_were(tmp_path):
    names = cell(TILT)
    strategy = {"name": "Tilt", "use": names["Tilt"]}
    modules = set(sys.modules)
    results = run(tmp_path / "out", strategy)
    assert strategy["use"] is names["Tilt"]
    assert names["Tilt"].weights.__globals__ is names
    assert names["Tilt"].__module__ == "__main__"
    assert not [name for name in set(sys.modules) - modules if name.startswith("halfwidth_plugin")]
    assert json.loads((results.folder / "manifest.json").read_text())["objects"]
    assert pickle.loads(pickle.dumps(results)).metrics.equals(results.metrics)
