"""What is made ready for MLflow, and what is kept from it."""

import math

import pytest

from halfwidth.core.errors import InputError
from halfwidth.tracking.later import finished_runs
from halfwidth.tracking.record import MAX_KEY, MAX_VALUE, flatten, number, safe_key, safe_value
from halfwidth.tracking.secrets import redact
from halfwidth.tracking.ui import find_store


def test_different_names_get_different_keys_that_mlflow_accepts():
    names = ["FF6", "FF6+", "a(b)", "a[b]", "50%", "a=b", "../x", "", "x" * 300, "x" * 301]
    keys = [safe_key(name) for name in names]
    assert len(set(keys)) == len(names)
    assert keys[:2] == ["FF6", "FF6_plus"]
    for key in keys:
        assert 0 < len(key) <= MAX_KEY
        assert not key.startswith(".")
        assert all(character.isalnum() or character in "_.- " for character in key)


def test_long_values_are_cut_and_still_differ():
    one, other = (safe_value("x" * MAX_VALUE + end) for end in "ab")
    assert one != other
    assert len(one) <= MAX_VALUE


def test_settings_are_logged_under_the_keys_of_set():
    settings = {"model": {"hidden": [8, 4], "patience": None}, "name": "a\0"}
    assert flatten(settings) == {"model.hidden": "[8, 4]", "model.patience": "null", "name": "a\\0"}


@pytest.mark.parametrize("value", [math.inf, -math.inf, None])
def test_what_is_not_finite_cannot_rank_first(value):
    assert math.isnan(number(value))


@pytest.mark.parametrize(
    ("text", "masked"),
    [
        ("postgresql://me:p@ss/w#rd@db/x", "postgresql://***@db/x"),
        ("at https://tok3n@host/ now", "at https://***@host/ now"),
        (
            "postgresql://db/x?user=me&password=abc&x=1",
            "postgresql://db/x?user=me&password=***&x=1",
        ),
        ("{'Authorization': 'Basic bWU6cHc='}", "{'Authorization': 'Basic ***'}"),
        ("the key s3/cret or s3%2Fcret", "the key *** or ***"),
        ("http://127.0.0.1:5000/#/runs", "http://127.0.0.1:5000/#/runs"),
    ],
)
def test_secrets_are_masked(monkeypatch, text, masked):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "s3/cret")
    assert redact(text) == masked


def test_a_folder_without_runs_is_named(tmp_path):
    with pytest.raises(InputError, match="not a finished backtest"):
        finished_runs(tmp_path)
    with pytest.raises(InputError, match="run halfwidth track"):
        find_store(tmp_path)
    for find in (finished_runs, find_store):
        with pytest.raises(InputError, match="is not a folder"):
            find(tmp_path / "missing")
