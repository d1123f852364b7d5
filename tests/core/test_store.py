import os
import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from halfwidth.core.atomic import write_atomically
from halfwidth.core.errors import HalfwidthError
from halfwidth.core.store import Store, read_arrays

ARRAYS = {
    "0/numbers": np.arange(6.0).reshape(2, 3),
    "names": np.array(["é", "b"]),
    "one": np.int8(1),
}


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path)
    store.put("key", ARRAYS)
    return store


def test_a_result_comes_back_as_it_went_in_and_numpy_opens_it(store):
    with np.load(store.path("key")) as by_numpy:
        for found in (store.get("key"), read_arrays(store.path("key")), by_numpy):
            assert list(found) == list(ARRAYS)
            for name, array in ARRAYS.items():
                np.testing.assert_array_equal(found[name], array, strict=True)
    assert store.get("other") is None
    assert store.findings == []


def test_a_large_result_is_saved_without_a_second_copy_in_memory(store):
    large = np.arange(100_000_003, dtype=np.uint8)
    tracemalloc.start()
    store.put("large", {"values": large})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < large.nbytes / 2
    assert np.array_equal(store.get("large")["values"], large)


def test_any_changed_byte_and_any_truncation_is_noticed(store):
    path = store.path("key")
    whole = path.read_bytes()
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            assert store.get("key") is None
    assert [f"{path} was damaged" in finding.message for finding in store.findings] == [True]
    with pytest.raises(HalfwidthError, match="is damaged"):
        read_arrays(path)


def test_a_whole_file_under_another_key_is_not_served(store):
    store.path("key").rename(store.path("other"))
    assert store.get("other") is None


def test_a_key_cannot_name_a_path(store):
    assert store.path("../../x").parent == store.root / "units"


def test_nothing_is_pickled(store):
    with pytest.raises(ValueError, match="allow_pickle"):
        store.put("objects", {"value": np.array([{}])})
    assert list((store.root / "units").iterdir()) == [store.path("key")]


def test_a_linked_result_outlives_the_cache(store, tmp_path):
    store.link("key", tmp_path / "run" / "kept.npz")
    store.path("key").unlink()
    assert list(read_arrays(tmp_path / "run" / "kept.npz")) == list(ARRAYS)
    with pytest.raises(HalfwidthError, match="deleted during the run"):
        store.link("key", tmp_path / "again.npz")


def test_a_killed_writer_leaves_the_old_file_and_only_its_litter_is_removed(store):
    script = (
        "import os, pathlib, sys; from halfwidth.core.atomic import write_atomically\n"
        "with write_atomically(pathlib.Path(sys.argv[1])) as path:\n"
        "    path.write_text('half'); os.kill(os.getpid(), 9)"
    )
    writer = subprocess.run([sys.executable, "-c", script, store.path("key")])
    assert writer.returncode == -signal.SIGKILL
    assert len(list(store.root.rglob(".tmp-*"))) == 1
    with write_atomically(store.root / "living.txt") as living:
        living.write_text("being written")
        assert Store(store.root).get("key") is not None
        assert list(store.root.rglob(".tmp-*")) == [living]


@pytest.mark.skipif(not os.access("/dev/full", os.W_OK), reason="there is no /dev/full")
def test_a_full_disk_is_named_and_leaves_the_old_file(store):
    def write():
        with write_atomically(store.path("key")) as temporary:
            temporary.symlink_to("/dev/full")
            temporary.write_text("new")

    with pytest.raises(HalfwidthError, match=r"key\.npz: the disk is full"):
        write()
    assert store.get("key") is not None
    assert not list(store.root.rglob(".tmp-*"))
