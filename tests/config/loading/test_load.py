"""Configs as people write them, overrides, and the messages for what is wrong."""

import pytest

from halfwidth.config.loading.load import apply_overrides, load_config
from halfwidth.core.errors import InputError
from halfwidth.core.months import month_index

CLEAN = """\
name: Zürich
data:
  path: data/panel.csv
schedule:
  first_test: 2005-10
strategies:
  - {name: EW, use: ew}
"""


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides):
        (tmp_path / "c.yaml").write_bytes(text.encode() if isinstance(text, str) else text)
        return load_config(tmp_path / "c.yaml", overrides)

    return load


def test_paths_start_from_the_configs_folder(load, tmp_path):
    config = load(CLEAN)
    assert config.data.path == tmp_path.resolve() / "data" / "panel.csv"
    assert config.schedule.first_test == month_index(2005, 10)
    assert load_config(config.model_dump(mode="json")) == config


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("  ", "\xa0\xa0"),
        f"```yaml\n{CLEAN}```\n",
        CLEAN.encode() + "# für später\n".encode("cp1252"),
        CLEAN + "model:\n  # epochs: 3\n",
        CLEAN + "model: {kind: MLP, learning_rate: 1e-3}\n",
        *(CLEAN.replace("2005-10", month) for month in ("200510", "2005.10", "2005-10-31")),
    ],
)
def test_other_ways_of_saving_give_the_same_config(load, text):
    assert load(text) == load(CLEAN)


def test_names_that_yaml_would_turn_into_values_stay_text(load):
    features = "data.features=[no, on, 000001, 1e3, 2005-01-31, 1.10, TRUE]"
    config = load(CLEAN.replace("name: EW", "name: 010"), features)
    assert config.data.features == ["no", "on", "000001", "1e3", "2005-01-31", "1.10", "TRUE"]
    assert config.strategies[0].name == "010"


def test_overrides_reach_new_sections_and_list_entries(load):
    config = load(CLEAN, "model.hidden=[4, 2]", "strategies.EW.use=highest_k", "strategies[0].k=3")
    assert config.model.hidden == [4, 2]
    assert (config.strategies[0].use, config.strategies[0].model_extra) == ("highest_k", {"k": 3})


def test_a_star_overrides_every_entry_of_a_list():
    strategies = [{"name": name, "use": "ew"} for name in "AB"]
    raw = apply_overrides({"strategies": strategies}, ["strategies.*.constraints.max_weight=1"])
    assert raw["strategies"] == [each | {"constraints": {"max_weight": 1}} for each in strategies]


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 26))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "modle: {}\n", r"line 8: modle: unknown key. Did you mean 'model'"),
        (CLEAN + "epochs: 3\n", r"Did you mean 'model.epochs'"),
        (CLEAN + "model:\n  epochs: 0\n", r"line 9: model.epochs: should be greater than 0"),
        (CLEAN + "model: {epochs: true}\n", r"model.epochs: should be a valid integer"),
        (CLEAN + "model: {learning_rate: nan}\n", r"model.learning_rate: should be a finite"),
        (CLEAN + "covariance: {kind: pot}\n", r"Did you mean 'poet'"),
        (CLEAN + "name: again\n", r"line 8: the key 'name' is given twice"),
        (CLEAN + "  - {name: EW, use: vw}\n", r"two strategies are named 'EW'"),
        (CLEAN.replace("2005-10", "2005-13"), r"line 5: schedule.first_test.*not a month"),
        (CLEAN.replace("  path", "  layout: osap\n  path"), r"data.returns_from"),
        (CLEAN.replace("path: data/panel.csv", "derive: true"), r"data.path: this key is required"),
        (CLEAN.replace("  path", "\tpath"), r"line 3.*spaces, not tabs"),
        (CLEAN.replace("data/panel.csv", r'"C:\Users\me.csv"'), r"Windows path"),
        (CLEAN.replace("data/panel.csv", r'"a\0b"'), r"data.path"),
        (CLEAN.replace("data/panel.csv", "~nobody-here/a.csv"), r"data.path"),
        (CLEAN.replace("Zürich", "!!python/name:len x"), r"tags"),
        (CLEAN.encode("cp1252"), r"line 1.*Save the config as UTF-8"),
        ("", r"is empty"),
        ("a: " + "[" * 5000, r"nested more than 32"),
        ("a: &a [*a]", r"nested more than 32"),
        (BOMB, r"more than 100,000 values"),
        ("#" * 2**21, r"limit for a config"),
    ],
    ids=lambda value: repr(value[-30:]),
)
def test_a_fault_is_named_with_its_line(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model.epoch=3", r"--set model.epoch=3: model.epoch: unknown key. Did you mean 'epochs'"),
        ("seed", r"key.path=value"),
        ("schedule.first_test=2005.1", r"January or October"),
        ("strategies.4.k=3", r"a list of 1"),
        ("name.first=x", r"single value"),
    ],
)
def test_a_bad_override_is_named(load, override, message):
    with pytest.raises(InputError, match=message):
        load(CLEAN, override)
