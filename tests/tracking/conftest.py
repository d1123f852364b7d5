import os
import shutil
import sys
from contextlib import contextmanager
from unittest import mock

import pytest

from halfwidth import open_run
from halfwidth.tracking.backtest import track_run
from halfwidth.tracking.store import NO_OUTSIDE_CALLS
from halfwidth.tracking.tracker import IMPATIENT, Tracker
from halfwidth.tracking.uploader import respond
from halfwidth_jobs.main import main
from support.runs import run_in_process
from support.studies import write_study

os.environ.update(NO_OUTSIDE_CALLS)  # before a test module imports MLflow


@contextmanager
def uploading_here():
    """The uploader's code runs in this process, which saves importing MLflow into a new one."""

    def ask(tracker, request):
        with mock.patch.dict(os.environ, IMPATIENT):
            return respond(tracker.store, request, lambda notice: print(notice, file=sys.stderr))

    with mock.patch.multiple(Tracker, _ask=ask, warm_up=lambda _: None):
        yield


@pytest.fixture(autouse=True)
def _own_environment():
    with mock.patch.dict(os.environ):  # `connect` sets MLflow's variables
        os.environ.pop("MLFLOW_EXPERIMENT_NAME", None)
        yield


@pytest.fixture
def here():
    with uploading_here():
        yield


@pytest.fixture
def track(here, capsys):
    """What ``halfwidth track`` prints, run in this process."""

    def command(folder, expect=0, **settings):
        capsys.readouterr()
        with (
            mock.patch.object(sys, "argv", ["halfwidth", "track", str(folder)]),
            mock.patch.object(sys, "excepthook"),  # which typer replaces
            mock.patch.dict(os.environ, settings),
            pytest.raises(SystemExit) as ended,
        ):
            main()
        printed = capsys.readouterr()
        # MLflow's links, which the uploader's own process keeps to itself.
        lines = [line for line in printed.out.splitlines(True) if " View " not in line]
        output = "".join(lines) + printed.err
        assert ended.value.code == expect, output
        return output

    return command


@pytest.fixture(scope="session")
def tracked(tmp_path_factory):
    """A folder of two runs, ``one`` and ``two``, with their store. Copy it before changing it."""
    folder = tmp_path_factory.mktemp("tracked")
    config = write_study(folder, strategies=[{"name": "EW", "use": "ew"}])
    one = run_in_process(config, folder / "runs" / "one")
    two = shutil.copytree(one.folder, one.folder.with_name("two"))
    two.with_name(".halfwidth-cache").rename(folder / "cache")
    with uploading_here(), mock.patch.dict(os.environ, MLFLOW_TRACKING_URI=""):
        os.environ.pop("MLFLOW_EXPERIMENT_NAME", None)
        for results in (one, open_run(two)):
            track_run(results)
    return two.parent


@pytest.fixture
def runs(tracked, tmp_path):
    copy = tmp_path / "my runs 100%"
    return shutil.copytree(tracked, copy, ignore=shutil.ignore_patterns("*.lock"))
