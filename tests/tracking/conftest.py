import os
import shutil

import pytest

from halfwidth.tracking.store import NO_OUTSIDE_CALLS
from support.processes import halfwidth
from support.runs import run_in_process
from support.studies import write_study

os.environ.update(NO_OUTSIDE_CALLS)  # before a test module imports MLflow


@pytest.fixture(scope="session")
def tracked(tmp_path_factory):
    """A folder of two runs, ``one`` and ``two``, with their store. Copy it before changing it."""
    folder = tmp_path_factory.mktemp("tracked")
    config = write_study(folder, strategies=[{"name": "EW", "use": "ew"}])
    one = run_in_process(config, folder / "runs" / "one").folder
    shutil.copytree(one, one.with_name("two"))
    shutil.rmtree(one.with_name(".halfwidth-cache"))
    halfwidth("track", one.parent)
    return one.parent


@pytest.fixture
def runs(tracked, tmp_path):
    copy = tmp_path / "my runs 100%"
    return shutil.copytree(tracked, copy, ignore=shutil.ignore_patterns("*.lock"))
