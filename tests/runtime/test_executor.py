"""Units on a real local Ray, which the whole file shares."""

import sys
from pathlib import Path

import numpy as np
import pytest

from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.core.store import Store
from halfwidth.runtime.address import check_cluster_address
from halfwidth.runtime.cluster import Cluster
from halfwidth.runtime.executor import ATTEMPTS
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.runtime.units import Deferred, Shared, Unit
from support import units


@pytest.fixture(scope="module")
def cluster():
    with Cluster(workers=2) as cluster:
        yield cluster


@pytest.fixture
def executor(cluster, tmp_path):
    return cluster.executor(Store(tmp_path / "cache"))


@pytest.fixture(params=["ray", "inline"])
def either(request, executor):
    return executor if request.param == "ray" else InlineExecutor(executor.store)


def unit(name, function, *arguments, **options):
    return Unit(name, "Stage", function, arguments, key=name, **options)


def values(executor, *wanted):
    executor.records.clear()
    return {each.name: result["value"].tolist() for each, result in executor.run(wanted)}


def ran(executor):
    return sorted(record.name for record in executor.records)


def diamond():
    root = unit("root", units.constant, Shared(1))
    left = unit("left", units.total, [root], Deferred(lambda: 10))
    return unit("top", units.total, [left, unit("right", units.total, [root], 100)])


def test_each_unit_runs_once_and_then_comes_from_the_cache(either):
    assert values(either, diamond()) == {"top": 112}
    assert ran(either) == ["left", "right", "root", "top"]
    either.store.path("root").unlink()
    assert values(either, diamond()) == {"top": 112}
    assert ran(either) == []


def test_only_damaged_results_are_done_again(either):
    values(either, diamond())
    for name in ("top", "left"):
        either.store.path(name).write_bytes(b"damaged")
    assert values(either, diamond()) == {"top": 112}
    assert ran(either) == ["left", "top"]
    assert either.store.get("left")["value"] == 11


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_shared_array_lies_in_the_object_store_once_and_cannot_be_changed(executor):
    panel = Shared(np.zeros(10**6))
    seen = [r for _, r in executor.run([unit(f"u{n}", units.describe, panel) for n in range(6)])]
    assert {(bool(each["mapped"]), bool(each["writable"])) for each in seen} == {(True, False)}
    assert len({int(each["offset"]) for each in seen}) == 1


def test_workers_compute_on_one_thread(executor):
    assert set(values(executor, unit("threads", units.threads))["threads"]) == {1}


def test_what_a_unit_prints_reaches_the_user_as_text(executor, capsys):
    values(executor, unit("talker", units.speak, "[red]hello\x1b[2J"))
    assert "talker printed:\n[red]hello[2J" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("kind", "error", "message"),
    [
        ("input", InputError, "bad: the cause"),
        ("reported", HalfwidthError, "bad: the cause"),
        ("memory", HalfwidthError, r"bad ran out of memory on .*Unable to allocate.*--workers"),
        ("bug", HalfwidthError, r"bad failed 3 times.*KeyError: 'the cause' \(at .*units\.py"),
    ],
)
def test_a_failing_unit_stops_the_run_with_its_name_and_cause(executor, kind, error, message):
    bad = unit("bad", units.fail, kind, [unit("good", units.constant, 1)])
    with pytest.raises(error, match=message) as raised:
        values(executor, bad)
    assert raised.type is error
    assert executor.store.get("good")["value"] == 1


def test_a_killed_worker_costs_only_its_unit(executor, tmp_path):
    others = [unit(f"other{number}", units.constant, number) for number in range(4)]
    top = unit("top", units.total, [unit("victim", units.die, 1, tmp_path / "tally"), *others])
    assert values(executor, top) == {"top": 7}
    assert {r.name: r.attempts for r in executor.records if r.attempts != 1} == {"victim": 2}


def test_a_unit_that_keeps_killing_its_worker_is_given_up(executor, tmp_path):
    with pytest.raises(HalfwidthError, match=r"fatal failed 3 times.*killed.*lack of memory"):
        values(executor, unit("fatal", units.die, 99, tmp_path / "tally"))
    assert len((tmp_path / "tally").read_text()) == ATTEMPTS


def test_a_failure_does_not_wait_for_a_long_unit(executor, tmp_path):
    long = unit("long", units.wait_for, tmp_path / "never", cost=9)
    with pytest.raises(InputError):
        values(executor, long, unit("bad", units.fail, "input"))
    assert values(executor, diamond()) == {"top": 112}


@pytest.mark.skipif(Path("/dev/nvidiactl").exists(), reason="there is a GPU")
def test_work_for_a_missing_gpu_is_refused_and_does_not_hang(executor):
    with pytest.raises(InputError, match=r"model\.device"):
        values(executor, unit("gpu", units.constant, 1, gpus=1.0))


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("head", "not a host and port"),
        ("head:port", "not a host and port"),
        ("http://127.0.0.1:8265", "is for `halfwidth submit`"),
        ("me:hunter2@127.0.0.1:6379", "with no login"),
    ],
)
def test_a_bad_address_is_refused_before_any_connection(address, message):
    with pytest.raises(InputError, match=message) as raised:
        check_cluster_address(address)
    assert "hunter2" not in str(raised.value)
