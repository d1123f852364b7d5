import subprocess
import sys

import pytest
from polars.testing import assert_frame_equal
from typer.testing import CliRunner

from halfwidth import InputError
from halfwidth.core.plugins import registered
from halfwidth_jobs.main import build_app
from support.markets import Stage

PLUGIN = """\
from dataclasses import dataclass
import sys
import numpy as np
from halfwidth import Strategy

@dataclass(frozen=True)
class Mine(Strategy):
    {fields}

    def weights(self, view):
        if f"{{view.month:%Y-%m}}" < "2004-09":
            return np.full(len(view), 1 / len(view))
        {body}
"""


def plugin(folder, body="return view.forecast", fields="k: int = 3"):
    (folder / "mine.py").write_text(PLUGIN.format(body=body, fields=fields))
    return {"use": f"{folder / 'mine.py'}:Mine"}


def command(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False).output


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return np.full(len(view), np.nan)", "NaN for 'A000'"),
        ("return np.full(len(view), np.inf)", "inf for 'A000'"),
        ("return np.ones(3)", "length 3, and the view has 11 assets"),
        ("return np.ones((len(view), 1))", "shape (11, 1)"),
        ("return None", "returned None"),
        ("return ['a'] * len(view)", "not numbers"),
        ("return {'ZZZ': 1.0}", "'ZZZ', not in view.assets"),
        ("return 1 / 0", "ZeroDivisionError: division by zero (at "),
        ("raise KeyError('x')", "mine.py, line 13"),
        ("sys.exit(0)", "SystemExit"),
        ("view.forecast[0] = 9", "change a .copy()"),
        ("view.past_returns[:] = 0", "change a .copy()"),
        ("return view.previous_weights[:2]", "length 2"),
    ],
)
def test_a_failure_names_strategy_and_month_and_spares_the_others(tmp_path, body, message):
    good = {"Top": {"use": "highest_k", "k": 3}}
    output = Stage(tmp_path).run({"Mine": plugin(tmp_path, body)} | good)
    (failure,) = output.failures
    assert (failure["strategy"], failure["month"]) == ("Mine", "2004-09")
    assert message in failure["message"]
    assert_frame_equal(output.returns, Stage(tmp_path / "alone").run(good).returns)


@pytest.mark.parametrize(
    "body",
    [
        "return {'A005': 0.7, 'A003': 0.3}",
        "import pandas; return pandas.Series({'A005': 0.7, 'A003': 0.3})",
        "return [{'A005': 0.7, 'A003': 0.3}.get(asset, 0) for asset in view.assets]",
    ],
)
def test_labelled_weights_go_by_their_labels(tmp_path, body):
    weights = Stage(tmp_path).run({"Mine": plugin(tmp_path, body)}).weights
    assert weights.tail(2).select("asset", "weight").rows() == [("A003", 0.3), ("A005", 0.7)]


def test_previous_weights_are_the_ledgers_own_even_behind_a_bare_except(tmp_path):
    body = "try: return view.previous_weights\n        except: return np.ones(len(view))"
    returns = Stage(tmp_path).run({"Mine": plugin(tmp_path, body)}).returns
    assert returns["turnover"][9:].to_list() == pytest.approx([0] * 9)
    # It sells only the asset that leaves the data.
    assert returns["long_exposure"][8] == pytest.approx(1 - returns["turnover"][8])


@pytest.mark.parametrize(("call", "warnings"), [("append(1)", 1), ("count(1)", 0)])
def test_state_in_a_file_beside_the_plugin_draws_a_warning(tmp_path, call, warnings):
    (tmp_path / "notes.py").write_text("SEEN = []")
    keys = plugin(tmp_path, f"import notes; notes.SEEN.{call}; return view.forecast")
    said = [f.message for f in Stage(tmp_path).run({"Mine": keys}).findings]
    assert sum("changed notes.SEEN," in message for message in said) == warnings


def test_an_edited_plugin_is_run_again(tmp_path):
    for weight in (1, 2):
        keys = plugin(tmp_path, f"return np.full(len(view), {weight})")
        assert Stage(tmp_path).run({"Mine": keys}).weights["weight"][-1] == weight


@pytest.mark.parametrize(
    ("fields", "keys", "message"),
    [
        ("size: int = 3", {"sise": 1}, "sise: unknown key. Did you mean 'size'"),
        ("k: int = 3", {"k": "many"}, "k: should be a valid integer"),
        ("k: int = 3", {"k": 2.5}, "k: should be a valid integer"),
        ("k: int = 3", {"k": True}, "k: should be a number"),
        ("x: float = 3", {"x": float("nan")}, "x: should be a finite number"),
        ("k: int", {}, "k: this key is required"),
        ("universe: int = 3", {}, "Rename the field"),
        ("needs = ('tea',)", {}, "needs must be a tuple drawn from"),
        ("k: int = = 3", {}, "SyntaxError"),
        ("k: int = sys.exit(0)", {}, "SystemExit"),
        ("k: int = 3", {"use": "ua_vm"}, "Did you mean 'ua_mv'"),
    ],
)
def test_parameters_are_checked_before_anything_runs(tmp_path, fields, keys, message):
    with pytest.raises(InputError, match=rf"strategies\[0\].*{message}.*strategy 'Mine'"):
        Stage(tmp_path).plan({"Mine": plugin(tmp_path, fields=fields) | keys})


def test_another_packages_entry_points_are_found_and_a_broken_one_hides_none(tmp_path, monkeypatch):
    plugin(tmp_path)
    (tmp_path / "mine.py").rename(tmp_path / "house_rules.py")
    (info := tmp_path / "house_rules-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: house_rules\nVersion: 1\n")
    points = "[halfwidth.strategies]\nhouse = house_rules:Mine\nbroken = absent_module:X\n"
    (info / "entry_points.txt").write_text(points)
    monkeypatch.syspath_prepend(tmp_path)
    assert Stage(tmp_path).run({"House": {"use": "house", "k": 2}}).returns.height == 18
    listing = command("strategies")
    assert "house\n    k: 3  # integer" in listing
    assert "broken\n  Cannot be loaded" in listing
    assert set(registered("halfwidth.strategies")) <= set(listing.splitlines())


def test_the_listing_gives_defaults_and_ranges():
    lines = {" ".join(line.split()) for line in command("strategies", "ua_mv").splitlines()}
    assert "confidence: 0.5 # number >= 0 and < 1" in lines
    assert "constraints.max_weight: null # number or null" in lines


def test_a_new_strategy_passes_its_own_test_and_runs(tmp_path):
    said = command("new-strategy", "sure-thing", "--out", tmp_path)
    use = f"{tmp_path / 'sure_thing.py'}:SureThing"
    assert 'use: "sure_thing.py:SureThing"' in said
    test = [sys.executable, "-m", "pytest", "-q", "test_sure_thing.py"]
    assert "2 passed" in subprocess.run(test, cwd=tmp_path, capture_output=True, text=True).stdout
    assert Stage(tmp_path).run({"S": {"use": use, "k": 4}}).returns["held"].to_list() == [4] * 18


@pytest.mark.parametrize("name", ["mine", "../up", "9lives", "class", "None", "numpy", "strategy"])
def test_new_strategy_refuses_names_that_would_break_or_replace_something(tmp_path, name):
    (tmp_path / "test_mine.py").write_text("kept")
    with pytest.raises(InputError):
        command("new-strategy", name, "--out", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]
