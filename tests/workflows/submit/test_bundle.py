"""What `halfwidth submit` sends."""

import json
import re
import shutil

import pytest

from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import InputError
from halfwidth.core.plugins import Plugin
from halfwidth.workflows.submit.bundle import MOST_BYTES, Bundle
from support.several_models import write_models_study


def test_only_named_and_visible_files_travel_under_names_that_follow_their_content(tmp_path):
    (tmp_path / "factors").mkdir()
    for name in ("mine.py", "unnamed.txt", "factors/a.csv", "factors/.env"):
        (tmp_path / name).write_text("one")
    strategies = [{"use": f"{tmp_path}/mine.py:Mine"}, {"use": "ew"}]
    settings = {"data": {"factors": [tmp_path / "factors"]}, "strategies": strategies}
    before = Bundle(settings)
    assert set(before.files.values()) == {tmp_path / "mine.py", tmp_path / "factors/a.csv"}
    assert before.settings["strategies"][0]["use"].removesuffix(":Mine") in before.files
    assert str(tmp_path) not in str(before.settings)

    (tmp_path / "mine.py").write_text("two")
    after = Bundle(settings)
    assert after.settings["data"] == before.settings["data"]
    assert after.settings["strategies"] != before.settings["strategies"]


def test_a_config_with_models_arrives_whole_and_with_its_defaults_unset(tmp_path, monkeypatch):
    desk, head = tmp_path / "desk", tmp_path / "head"
    config = load_config(write_models_study(desk))
    bundle = Bundle(config.model_dump(by_alias=True, exclude_unset=True))
    assert set(bundle.files.values()) == set(desk.glob("*.*")) - {desk / "config.yaml"}
    assert str(desk) not in str(bundle.settings)
    assert bundle.settings["models"]["both"]["of"][:2] == ["trees", {"kind": "ridge"}]
    assert not {"learning_rate", "patience"} & bundle.settings["models"]["trees"].keys()
    for name, file in bundle.files.items():
        (head / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, head / name)
    monkeypatch.chdir(head)
    arrived = load_config(json.loads(json.dumps(bundle.settings, default=str)))
    text = re.sub(r"head/inputs/\w+", "desk", arrived.model_dump_json())
    assert text == config.model_dump_json()


def test_what_cannot_be_sent_is_named_with_its_key(tmp_path):
    panel = tmp_path / "panel.parquet"
    settings = {"data": {"path": panel}}
    with pytest.raises(InputError, match=r"data\.path: cannot read .*--on-cluster"):
        Bundle(settings)
    with panel.open("wb") as sparse:
        sparse.truncate(MOST_BYTES + 1)
    with pytest.raises(InputError, match=r"data\.path: .* pass 2 GiB"):
        Bundle(settings)
    assert Bundle(settings, [tmp_path]).settings == {"data": {"path": str(panel)}}
    with pytest.raises(InputError, match="names nothing at or under"):
        Bundle(settings, [tmp_path, tmp_path / "typo"])
    panel.unlink()


@pytest.mark.parametrize(
    ("section", "key"), [("covariance", "use"), ("intervals", "method"), ("strategy", "error")]
)
def test_a_plugin_brings_the_files_that_it_imports(tmp_path, section, key):
    desk, head = tmp_path / "desk", tmp_path / "head"
    (desk / "kit").mkdir(parents=True)
    (desk / "mine.py").write_text("def k():\n from kit.params import K\n return K")
    (desk / "kit" / "params.py").write_text("K = 2")
    (desk / "unused.py").touch()
    settings = {section: {key: f"{desk}/mine.py:k"}}
    bundle = Bundle(settings)
    assert set(bundle.files.values()) == {desk / "mine.py", desk / "kit" / "params.py"}
    for name, file in bundle.files.items():
        (head / name).parent.mkdir(parents=True, exist_ok=True)
        (head / name).write_bytes(file.read_bytes())
    assert Plugin.find(f"{head}/{bundle.settings[section][key]}").load()() == 2

    (desk / "kit" / "params.py").write_text("K = 6")
    assert Bundle(settings).settings != bundle.settings
