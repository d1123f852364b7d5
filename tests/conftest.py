import gc
import os
from pathlib import Path
from unittest import mock

import psutil
import pytest
from hypothesis import HealthCheck, settings

SHARED = Path(__file__).resolve().parents[2] / "shared"
HEAD = "halfwidth.runtime.head"

# By default its examples are random, and one that takes over 200 ms fails.
settings.register_profile(
    "repeatable", derandomize=True, database=None, deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)  # fmt: skip
settings.load_profile("repeatable")


def pytest_configure():
    """The tests run side by side, so a library's spare threads would only spin.

    The variables do not stay, since what the tests start must limit its own threads.
    """
    if "PYTEST_XDIST_WORKER" in os.environ:
        with mock.patch.dict(os.environ, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1"):
            import scipy.linalg  # noqa: F401
            import sklearn.utils  # noqa: F401
            import torch

            torch.set_num_threads(1)


def pytest_collection_finish():
    gc.freeze()  # or each collection would go through all that the test files have imported


@pytest.fixture(scope="session")
def shared_data():
    if not (SHARED / "data").is_dir():
        pytest.skip("the real data in ../shared/data is absent")
    return SHARED / "data"


@pytest.fixture(scope="session", autouse=True)
def _no_ray_is_left():
    """One that a test forgot would slow down all the tests after it."""
    yield
    children = psutil.Process().children()
    assert not [x for x in children if x.status() != "zombie" and HEAD in x.cmdline()]


@pytest.fixture(autouse=True)
def _no_tracking_server(monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)


@pytest.fixture
def without_ray(monkeypatch):
    """The public calls do their units in this process, for tests that are not about Ray."""
    from halfwidth.runtime.cluster import Cluster
    from halfwidth.runtime.inline import InlineExecutor

    monkeypatch.setattr(Cluster, "warm_up", lambda self: None)
    monkeypatch.setattr(Cluster, "executor", lambda self, store: InlineExecutor(store))
