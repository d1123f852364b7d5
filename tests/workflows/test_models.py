"""Several named models in one run."""

import datetime as dt
import json

import polars as pl
import pytest
import yaml
from polars.testing import assert_frame_equal

import halfwidth
from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import InputError
from halfwidth.pipeline.study import prepare
from halfwidth.runs.manifest import config_hash
from halfwidth.workflows.demo import holds_earlier_demo, write_demo
from halfwidth.workflows.next_month import run_next_month
from halfwidth.workflows.split_check.runner import run_split_check
from support.runs import IN_PROCESS, assert_same_results, run_in_process
from support.studies import EVERY_MODEL, small_config, small_frame, write_study

RULES = {
    "MVE": {"use": "mve", "scale": "held_out"},
    "UA": {"use": "ua_mv", "confidence": 0.25, "scale": "held_out"},
    "Top": {"use": "highest_k", "k": 4, "rebalance_months": 2},
}
ALONE = {
    "net": {"model": EVERY_MODEL["net"]},
    "trees": {"model": EVERY_MODEL["trees"]},
    "again": {"model": EVERY_MODEL["again"]},
    "both": {"model": {"kind": "average", "of": [EVERY_MODEL["net"], EVERY_MODEL["trees"]]}},
    "mine": {"forecasts": "mine.csv"},
}
MODELS = EVERY_MODEL | {"mine": {"forecasts": "mine.csv"}}
STRATEGIES = [
    {"name": f"{rule} {model}", **keys} | ({} if model == "net" else {"model": model})
    for model in ALONE
    for rule, keys in RULES.items()
]


def write_table(folder, last=dt.date(2000, 1, 31)):
    month = pl.col("month").dt.offset_by("1mo").dt.month_end()
    table = small_frame().select("asset", month, forecast=pl.col("value") / 100, se=0.004)
    table.filter(pl.col("month") <= last).write_csv(folder / "mine.csv")


def study(folder, models=MODELS, strategies=STRATEGIES, **sections):
    config = write_study(folder, models=models, strategies=strategies, **sections)
    write_table(folder)
    return config


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return study(tmp_path_factory.mktemp("models"))


@pytest.fixture(scope="module")
def results(config):
    return run_in_process(config, config.parent / "runs" / "all")


@pytest.mark.parametrize("model", ALONE)
def test_a_model_among_others_gives_what_it_gives_alone(results, tmp_path, model):
    config = study(tmp_path, strategies=[{"name": name, **keys} for name, keys in RULES.items()])
    keys = yaml.safe_load(config.read_text())
    del keys["models"]
    config.write_text(yaml.safe_dump(keys | ALONE[model]))
    alone = run_in_process(config, tmp_path / "runs" / "alone")
    for name in ("forecasts", "refits", "forecast_quality"):
        assert "model" not in alone.table(name)
        ours = results.table(name).filter(model=model).drop("model")
        assert_frame_equal(ours, alone.table(name), check_exact=True)
    for rule in RULES:
        ours = results.returns.filter(strategy=f"{rule} {model}").drop("strategy")
        assert_frame_equal(
            ours, alone.returns.filter(strategy=rule).drop("strategy"), check_exact=True
        )


@pytest.mark.slow
def test_one_worker_and_two_give_the_same_bits(results, config, tmp_path):
    for workers in (1, 2):
        out = tmp_path / str(workers) / "run"  # each with a cache of its own
        halfwidth.run(config, out, workers=workers, track=False, quiet=True)
        assert_same_results(out, results.folder)


def test_each_model_has_the_best_error_that_it_can_give(results):
    assert results.models == list(MODELS)
    errors = {each["model"]: each["error"] for each in results.manifest["strategies"]}
    closed = dict.fromkeys(("trees", "again", "both"), "analytic")
    assert errors == {"net": "conservative", **closed, "mine": None}
    assert "lightgbm" in results.manifest["versions"]


def test_a_strategy_is_compared_with_its_counterpart_on_the_same_model(results):
    pairs = results.table("interval_tests").select("strategy", "benchmark").rows()
    assert pairs == [(f"UA {model}", f"MVE {model}") for model in ALONE]


def test_adding_a_model_trains_only_that_one_and_an_average_nothing(tmp_path):
    def ran(*names):
        config = study(tmp_path, {name: MODELS[name] for name in names}, STRATEGIES[:1])
        units = run_in_process(config, tmp_path / "runs" / "run", overwrite=True).table("units")
        return units["name"].to_list()

    ran("net")
    added = ran("net", "trees")
    assert {name.partition(":")[0] for name in added if "Gram" not in name} == {"trees"}
    added = ran("net", "trees", "both")
    assert all(name.startswith("both: ") and "training" not in name for name in added)
    assert added
    assert ran("net", "both", "trees") == []


@pytest.mark.parametrize("model", EVERY_MODEL)
def test_the_interval_of_one_asset_is_its_row_of_that_model_s_table(results, model):
    row = results.forecasts.filter(model=model).row(-1, named=True)
    interval = results.interval(row["month"], {row["asset"]: 1}, model=model)
    assert [interval["forecast"], interval["se"]] == pytest.approx([row["forecast"], row["se"]])
    assert (results.interval(row["month"], {row["asset"]: 1}) == interval) == (model == "net")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "tree"}, "no model 'tree'. It has net, trees"),
        ({"model": "mine"}, "Model 'mine' took its forecasts from a table"),
        ({"model": "trees", "error": "bootstrap"}, "have no bootstrap error"),
    ],
    ids=["unknown", "table", "bootstrap"],
)
def test_an_interval_that_a_model_cannot_give_is_explained(results, keys, message):
    with pytest.raises(InputError, match=message):
        results.interval("1998-01", {"A001": 1}, **keys)


def test_next_month_has_every_model_and_each_strategy_its_own(results, config):
    tables = run_next_month(load_config(config), config.parent / "runs" / "next", IN_PROCESS).tables
    assert tables["forecasts"]["model"].unique(maintain_order=True).to_list() == list(MODELS)
    for model in ALONE:
        forecasts = tables["forecasts"].filter(model=model)
        held = tables["weights"].filter(strategy=f"Top {model}")["asset"]
        assert set(held) == set(forecasts.top_k(4, by="forecast")["asset"])
        assert (forecasts["lower"] < forecasts["forecast"]).all()


def test_a_table_that_ends_early_is_never_passed_over_in_silence(tmp_path):
    models = {name: MODELS[name] for name in ("linear", "mine")}
    config = study(tmp_path, models, [{"name": "EW", "use": "ew"}])
    write_table(tmp_path, dt.date(1998, 6, 30))
    results = run_in_process(config, tmp_path / "runs" / "run")
    assert set(results.forecasts.group_by("model").agg(pl.max("month"))["month"]) == {
        dt.date(1998, 6, 30)
    }
    warned = [
        each["message"] for each in results.manifest["findings"] if each["level"] == "warning"
    ]
    assert any(each.startswith("Model mine: The test ends") for each in warned)

    following = run_next_month(load_config(config), tmp_path / "runs" / "next", IN_PROCESS)
    assert set(following.tables["forecasts"]["model"]) == {"linear"}
    assert any("mine is left out" in each.message for each in following.findings)
    with pytest.raises(InputError, match=r"no forecast for 1998-07.*model 'mine'"):
        run_next_month(
            load_config(config, ["strategies.EW.model=mine"]), tmp_path / "x", IN_PROCESS
        )


def test_a_split_check_takes_the_model_that_is_named(config):
    settings, out = load_config(config), config.parent / "runs" / "split"
    check = run_split_check(settings, out, IN_PROCESS, model="trees")
    assert check.tables["halves"]["trees"].count() == 2
    assert set(check.tables["verdicts"]["error"]) == {"analytic"}
    with pytest.raises(InputError, match="results of another config"):
        run_split_check(settings, out, IN_PROCESS, model="linear")
    with pytest.raises(InputError, match="--model: no model is named 'tree'"):
        run_split_check(settings, out, IN_PROCESS, model="tree")


def test_any_name_stays_text_and_inside_the_folder(tmp_path):
    names = ["../../x", "<img src=x onerror=alert(1)>", "=1+1", "x", "X", "2020", r"\1"]
    models = {name: {"kind": "ridge", "l2": at} for at, name in enumerate(names)}
    config = study(tmp_path, models, [{"name": "Top", "use": "highest_k", "k": 4, "model": 2020}])
    results = run_in_process(config, tmp_path / "runs" / "run")
    assert len(list(results.folder.glob("refits/*/*.npz"))) == 3 * len(names)
    forecasts = {results.interval("1998-01", {"A001": 1}, model=name)["forecast"] for name in names}
    assert len(forecasts) == len(names)
    assert names[1] not in (results.folder / "report.html").read_text()
    assert "\n'=1+1," in (results.folder / "tables" / "importance.csv").read_text()


def test_the_models_order_is_part_of_the_config_and_a_manifest_s_config_loads(results):
    settings = load_config(results.manifest["config"])
    assert config_hash(settings) == results.manifest["config_hash"]
    backwards = dict(reversed(results.manifest["config"]["models"].items()))
    assert config_hash(
        load_config(results.manifest["config"] | {"models": backwards})
    ) != config_hash(settings)


def average(*parts):
    return {"models": MODELS | {"both": {"kind": "average", "of": list(parts)}}}


def strategy(**keys):
    return {"strategies": [{"name": "S", "use": "ua_mv", "confidence": 0.5, **keys}]}


REFUSED = {
    "unknown model": (strategy(model="tree"), r"strategies\[0\].model: .*Did you mean 'trees'"),
    "strategy's error": (
        strategy(model="trees", error="bootstrap"),
        r"strategies\[0\].error: .*closed-form.*'trees'",
    ),
    "run's error": (
        {"intervals": {"method": "conservative"}},
        r"intervals.method: .*Set models.trees.error",
    ),
    "model's error": (
        {"models": {"net": {"kind": "ridge", "error": "bootstrap"}}},
        "Set models.net.error: analytic",
    ),
    "beside model": ({"model": {"kind": "mlp"}}, "model: `models` takes its place"),
    "beside forecasts": ({"forecasts": "mine.csv"}, "forecasts: `models` takes its place"),
    "no models": ({"models": None} | strategy(model="net"), "has no such section"),
    "empty": ({"models": {}}, "models: .*at least 1"),
    "blank name": ({"models": {" ": {}}}, "cannot name a model"),
    "table with a kind": (
        {"models": {"net": {"forecasts": "mine.csv", "kind": "ridge"}}},
        "takes no other key",
    ),
    "missing table": ({"models": {"net": {"forecasts": "no.csv"}}}, r"no\.csv.*model 'net'"),
    "unknown part": (average("net", "tree"), "models.both.of: .*Did you mean 'trees'"),
    "own part": (average("net", "both"), "a part of itself"),
    "table as part": (average("net", "mine"), "'mine' is a table"),
    "one part": (average("net"), "two models or more"),
    "bad part": (average("net", {"kind": "ridge", "l2": -1}), r"models.both.of\[1\].l2"),
    "bad plugin": ({"models": {"net": {"use": "no.py:Model"}}}, "models.net.use"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_cannot_run_is_refused_before_training(tmp_path, case):
    sections, message = REFUSED[case]
    config = study(tmp_path, **{"strategies": STRATEGIES[:1]} | sections)
    with pytest.raises(InputError, match=message):
        prepare(load_config(config), None)


OWN = """
from dataclasses import dataclass
from halfwidth import Strategy

@dataclass(frozen=True)
class Own(Strategy):
    model: str = "capm"

    def weights(self, view):
        return view.forecast * 0 + (self.model == "ff3") / len(view)
"""


def test_a_strategy_with_a_field_named_model_keeps_it_in_a_config_without_models(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    own = [{"name": "Own", "use": "own.py:Own", "model": "ff3"}]
    config = write_study(tmp_path, model={"kind": "fourier"}, strategies=own)
    assert run_in_process(config, tmp_path / "runs" / "run").weights.height
    with pytest.raises(InputError, match="also a field of Own"):
        prepare(load_config(study(tmp_path, {"ff3": small_config()["model"]}, own)), None)


@pytest.mark.parametrize(
    ("overrides", "names"),
    [
        ([], ["net", "linear"]),
        (["intervals.method=bootstrap", "models.net.epochs=3"], ["net", "linear"]),
        (["model.kind=fourier"], ["fourier"]),
    ],
    ids=["plain", "bootstrap", "model"],
)
def test_the_demo_compares_models_and_takes_the_overrides_of_one(tmp_path, overrides, names):
    config = load_config(write_demo(tmp_path, overrides), overrides)
    assert list(prepare(config, None).forecasts.models) == names


def test_the_demo_may_replace_the_first_release_s_and_no_other_run(tmp_path):
    config = write_demo(tmp_path)
    first = yaml.safe_load(config.read_text().replace(", scale: held_out", ""))
    del first["models"]
    config.with_name("first.yaml").write_text(yaml.safe_dump(first))
    stored = config_hash(load_config(config.with_name("first.yaml")))
    (tmp_path / "manifest.json").write_text(
        json.dumps({"format_version": 1, "config_hash": stored})
    )
    assert holds_earlier_demo(tmp_path, config, [])
    assert not holds_earlier_demo(tmp_path, config, ["seed=1"])


def warnings_of(findings):
    return [each.message for each in findings if each.level == "warning"]


def test_each_table_has_its_own_unit(tmp_path):
    models = {"decimal": {"forecasts": "mine.csv"}, "percent": {"forecasts": "percent.csv"}}
    config = study(tmp_path, models, STRATEGIES[:1])
    table = pl.read_csv(tmp_path / "mine.csv").with_columns(pl.col("forecast", "se") * 100)
    table.write_csv(tmp_path / "percent.csv")
    with pytest.raises(InputError, match=r"models\.percent\.forecast_unit"):
        prepare(load_config(config), None)
    with pytest.raises(InputError, match="would hold for all 2 tables"):
        load_config(config, ["data.reading.forecast_unit=percent"])
    results = run_in_process(config, tmp_path / "run", "models.percent.forecast_unit=percent")
    assert_frame_equal(*results.forecasts.partition_by("model", include_key=False))


def test_a_slip_never_adds_a_network_in_silence(tmp_path):
    config = study(tmp_path, {"trees": MODELS["trees"], "ridge": {}}, STRATEGIES[:1])
    [warning] = (x for x in warnings_of(prepare(load_config(config), None).findings) if "kind" in x)
    assert warning.startswith("Model ridge: It has no kind, so it is a network.")
    with pytest.raises(InputError, match=r"no model is named 'tree'\. Did you mean 'trees'"):
        load_config(config, ["models.tree.leaves=2"])
    added = load_config(config, ["models.more.kind=boosted_trees", "models.more.leaves=2"])
    assert added.models["more"].leaves == [2]


def test_a_characteristic_that_only_some_models_use_is_named(tmp_path):
    frame = small_frame().with_columns(
        quality=pl.when(pl.col("month").dt.month() == 1).then("quality")
    )
    models = {name: MODELS[name] for name in ("net", "trees", "linear")}
    config = write_study(tmp_path, frame, models=models, strategies=STRATEGIES[:1])
    findings = run_in_process(config, tmp_path / "run").manifest["findings"]
    [found] = (each for each in findings if "another model used" in each["message"])
    assert found["level"] == "warning"
    assert found["message"].startswith("Models trees, linear: In 3 of 3 refits")
    assert "'quality'" in found["message"]
