"""Watched calls on a real Ray, which is joined as a cluster is."""

import inspect
import os
from contextlib import closing

import psutil
import pytest

from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.core.store import Store
from halfwidth.runtime.cluster import Cluster
from halfwidth.runtime.local import LocalRay
from halfwidth.runtime.ray_internals import temporary_folder
from halfwidth.runtime.session import Session
from halfwidth.runtime.units import Interruption, Unit
from support import units
from support.processes import wait_until

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder():
    """Ray's own, where the workers keep their files."""
    local = LocalRay(2)
    try:
        with closing(Session(local, None)):
            yield temporary_folder()
    finally:
        local.stop()


@pytest.fixture
def executor(folder, tmp_path):
    with Cluster(workers=2) as cluster:
        yield cluster.executor(Store(tmp_path / "cache"))
    assert not list(folder.glob("halfwidth-watch-*"))


def unit(name, function, *arguments):
    return Unit(name, "Stage", function, arguments, key=name)


def results(executor, *wanted):
    return {each.name: result for each, result in executor.run(wanted)}


def attempts(executor):
    return {record.name: record.attempts for record in executor.records}


def line_of(function, offset):
    return f"at {units.__file__}, line {inspect.getsourcelines(function)[1] + offset}"


def test_a_hang_is_final_at_once_and_nothing_that_follows_from_it_is_cached(executor, tmp_path):
    # Long enough for a busy machine to reach the line that hangs.
    busy = unit("busy", units.watched, 2, units.hold_the_gil)
    idle = unit("idle", units.watched, 2, units.wait_for_a_child, tmp_path / "child")
    after = unit("after", units.was_interrupted, busy)
    timely = unit("timely", units.after_watch, 0.5, units.rest, 1)
    done = results(executor, busy, idle, unit("last", units.total, [after]), timely)

    for name, function in (("busy", units.hold_the_gil), ("idle", units.wait_for_a_child)):
        cause = f"it ran for more than 2 s ({line_of(function, 3)})."
        assert Interruption.of(done[name]) == Interruption("Mine in März", cause, True)
    assert done["last"]["value"] == done["timely"]["value"] == 1
    assert set(attempts(executor).values()) == {1}
    assert [name for name in attempts(executor) if executor.store.path(name).exists()] == ["timely"]
    child = int((tmp_path / "child").read_text())
    wait_until(lambda: not psutil.pid_exists(child) or _is_zombie(child), seconds=10)
    assert executor.findings == []


def _is_zombie(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_death_is_tried_again_and_then_named(executor, tmp_path):
    done = results(
        executor,
        unit("crash", units.watched, float("inf"), units.segfault),
        unit("exit", units.watched, None, os._exit, 0),
        unit("victim", units.watched, 99, units.die, 1, tmp_path / "tally"),
    )
    crash = f"its process died 3 times there (Segmentation fault, {line_of(units.segfault, 1)})."
    assert Interruption.of(done["crash"]) == Interruption("Mine in März", crash, False)
    assert Interruption.of(done["exit"]).cause.startswith(
        "its process died 3 times there. It exited"
    )
    assert executor.store.get("victim")["value"] == 1
    assert attempts(executor) == {"crash": 3, "exit": 3, "victim": 2}


def test_deaths_in_different_blocks_are_blamed_on_none(executor, tmp_path):
    done = results(executor, unit("unlucky", units.die_in_turn, 3, tmp_path / "tally"))
    assert done["unlucky"]["value"] == 1
    assert attempts(executor) == {"unlucky": 4}


def test_a_death_after_the_block_is_not_blamed_on_it(executor):
    with pytest.raises(HalfwidthError, match="late failed 3 times"):
        results(executor, unit("late", units.after_watch, 99, os._exit, 1))


def test_a_run_that_stops_during_a_watched_call_leaves_no_file(executor, folder, tmp_path):
    long = unit("long", units.watched, None, units.wait_for, tmp_path / "never", tmp_path / "began")
    bad = unit("bad", units.fail, "input", [unit("wait", units.wait_for, tmp_path / "began")])
    with pytest.raises(InputError):
        results(executor, long, bad)
    (left,) = folder.glob("halfwidth-watch-*")  # until the cluster is closed
    assert left.stat().st_mode & 0o077 == 0


def test_outside_a_worker_a_block_has_no_limit():
    assert units.watched(0.001, units.rest, 0.05)["value"] == 0.05
