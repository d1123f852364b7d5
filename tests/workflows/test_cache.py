"""``halfwidth cache``, on the caches of real runs."""

import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.core.store import CACHE_NAME, Store
from halfwidth_jobs.main import build_app
from support.runs import assert_same_results, run_in_process
from support.studies import write_study

DAY = 24 * 3600
KEYS = {days: f"panel-{days:032d}" for days in (0, 10, 40)}
PRUNES = """
from pathlib import Path
from halfwidth import Strategy
from halfwidth.workflows.cache import Limits, manage_cache
from dataclasses import dataclass

@dataclass
class A(Strategy):
    def weights(self, view):
        manage_cache(Path({runs!r}), Limits(size=0))
"""


def cache(*arguments):
    command = ["cache", *map(str, arguments)]
    return CliRunner().invoke(build_app(), command, catch_exceptions=False).output


@pytest.fixture
def root(tmp_path, monkeypatch):
    """The cache of ``runs``, with entries of 1 MB that were last used 0, 10 and 40 days ago."""
    monkeypatch.chdir(tmp_path)
    store = Store(tmp_path / "runs" / CACHE_NAME)
    for days, key in KEYS.items():
        store.put(key, {"values": np.zeros(10**6, np.uint8)})
        os.utime(store.path(key), (time.time() - days * DAY - 60,) * 2)
    return store.root


def ages_left(root):
    return {days for days, key in KEYS.items() if Store(root).path(key).exists()}


def test_clearing_spares_the_run_and_the_same_results_are_computed_again(tmp_path):
    config = write_study(tmp_path, schedule={"first_test": "1999-01"})
    first = run_in_process(config, tmp_path / "runs" / "first").folder
    files = {path: path.read_bytes() for path in first.rglob("*") if path.is_file()}
    shown = cache(first)
    assert shown == cache(first.parent) == cache(first.parent / CACHE_NAME)
    assert re.search(r"^panel +1 ", shown, re.MULTILINE)
    assert re.search(r"^weights +\d+ ", shown, re.MULTILINE)
    assert "run folders share the rest" in shown

    assert "Left: 0 entries" in cache(first, "--clear")
    assert "It is empty" in cache(first)
    assert {path: path.read_bytes() for path in files} == files
    second = run_in_process(config, tmp_path / "runs" / "second")
    assert "Training" in second.table("units")["stage"]
    assert_same_results(second.folder, first)


def test_what_a_run_folder_shares_is_not_counted_as_freed(root):
    Store(root).link(KEYS[40], Path("runs/mine/refit.npz"))
    assert re.search(r"^panel +3 +3.0 MB +2.0 MB$", cache(), re.MULTILINE)
    assert re.search(r"^earlier +1 +1.0 MB +0 B$", cache(), re.MULTILINE)
    assert "Deleted 2 entries of 2.0 MB, which freed 1.0 MB" in cache("--older-than", "1d")


@pytest.mark.parametrize(
    ("options", "left"),
    [
        ("--older-than 30d", {0, 10}),
        ("--older-than 1w", {0}),
        ("--max-size 2.5MB", {0, 10}),
        ("--max-size 1gb", {0, 10, 40}),
        ("--max-size 1.5MB --older-than 30d", {0}),
        ("--clear", set()),
        ("--clear --dry-run", {0, 10, 40}),
    ],
)
def test_the_longest_unused_go_first(root, options, left):
    cache(*options.split())
    assert ages_left(root) == left


def test_being_read_by_a_run_makes_an_entry_young_and_being_listed_does_not(root):
    Store(root).get(KEYS[40])
    cache()
    cache("--older-than", "1d")
    assert ages_left(root) == {0, 40}


def test_nothing_is_deleted_under_a_run_until_it_ends_even_by_a_kill(root):
    program = (
        "import pathlib, sys; from halfwidth.core.store import in_use\n"
        "with in_use(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    pipes = dict.fromkeys(["stdin", "stdout"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", program, root], **pipes) as run:
        run.stdout.readline()
        assert "3 entries" in cache()
        with pytest.raises(HalfwidthError, match="A run is using"):
            cache("--clear")
        assert ages_left(root) == {*KEYS}
        run.kill()
    cache("--clear")
    assert ages_left(root) == set()


def test_a_backtest_cannot_lose_its_results_to_pruning(tmp_path):
    config = write_study(tmp_path, strategies=[{"name": "A", "use": "a.py:A"}])
    (tmp_path / "a.py").write_text(PRUNES.format(runs=str(tmp_path / "runs")))
    [failure] = run_in_process(config, tmp_path / "runs" / "run").manifest["failures"]
    assert "A run is using" in failure["message"]


def test_an_earlier_releases_entries_go_and_other_files_stay(root):
    refit = Path(__file__).parents[1] / "formats/v1/run/refits/1998-01.npz"
    shutil.copy(refit, root / "units" / f"{'a' * 32}.npz")
    (root / "units" / "notes.txt").write_text("mine")
    (root / "units" / f"{'b' * 32}.npz").symlink_to("notes.txt")
    assert re.search(r"^other +1 ", cache(), re.MULTILINE)
    cache("--clear")
    assert {path.stem for path in (root / "units").iterdir()} == {"notes", "b" * 32}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--older-than 30", "Write it as 30d"),
        ("--older-than=-1d", "--older-than"),
        ("--max-size 5", "Write it as 5GB"),
        ("--clear --max-size 1GB", "Leave out"),
        ("--dry-run", "goes with"),
        ("absent --clear", "does not exist"),
        (f"runs/{CACHE_NAME}/units/{KEYS[0]}.npz --clear", "is not a folder"),
    ],
)
def test_bad_input_deletes_nothing(root, arguments, message):
    with pytest.raises(InputError, match=message):
        cache(*arguments.split())
    assert ages_left(root) == {*KEYS}


def test_a_folder_without_a_cache_is_left_as_it_is(tmp_path):
    assert "There is no cache" in cache(tmp_path, "--clear")
    assert list(tmp_path.iterdir()) == []
