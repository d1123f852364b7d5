from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared_data():
    if not (SHARED / "data").is_dir():
        pytest.skip("the real data in ../shared/data is absent")
    return SHARED / "data"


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
