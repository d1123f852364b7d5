"""Joining a real Ray: its token, its versions, and joining it again."""

import json
import os
import sys
from contextlib import closing, contextmanager

import pytest
import ray
from ray.experimental import internal_kv

from halfwidth.core.errors import InputError
from halfwidth.runtime.local import LocalRay
from halfwidth.runtime.releases import own_versions
from halfwidth.runtime.session import Session
from support.processes import finish, started

METADATA = {"key": b"CLUSTER_METADATA", "namespace": b"cluster"}


@pytest.fixture(scope="module")
def local():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAY_AUTH_MODE", "disabled")  # which a Ray of ours must not inherit
        head = LocalRay(1)
    try:
        yield head
    finally:
        head.stop()


@pytest.fixture(autouse=True)
def _no_token(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("RAY_AUTH_MODE", "RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"):
        monkeypatch.delenv(name, raising=False)


@contextmanager
def claiming(local, **versions):
    """The head reports these versions as its own."""
    with closing(Session(local, None)):
        true = internal_kv._internal_kv_get(**METADATA)
        internal_kv._internal_kv_put(value=json.dumps(json.loads(true) | versions), **METADATA)
        head = internal_kv.internal_kv_get_gcs_client()
    try:
        yield
    finally:
        head.internal_kv_put(value=true, overwrite=True, **METADATA)


def test_a_driver_connects_again_and_is_left_as_it_was(local, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_MODE", "disabled")
    before = dict(os.environ)
    for number in range(2):
        with closing(Session(local, None)):
            assert dict(os.environ) == before
            assert ray.get(ray.remote(lambda x: x).remote(number)) == number
        assert not ray.is_initialized()
        assert dict(os.environ) == before


@pytest.mark.parametrize(
    "settings", [{}, {"RAY_AUTH_TOKEN": "0" * 64}, {"RAY_AUTH_MODE": "disabled"}]
)
def test_a_local_ray_refuses_a_driver_without_its_token(local, monkeypatch, settings):
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match="the token is missing or wrong"):
        Session(None, local.address()).close()


def test_a_tokens_file_is_enough_to_join(local, monkeypatch, tmp_path):
    (tmp_path / "token").write_text(local.token)
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", str(tmp_path / "token"))
    with closing(Session(None, local.address())) as session:
        assert session.resources()["CPU"] == 1


@pytest.mark.parametrize(
    ("versions", "advice"),
    [
        ({"ray_version": "2.55.9"}, f"{sys.executable} -m pip install 'ray[default]==2.55.9'"),
        (
            {"python_version": "3.99.1"},
            f"Python 3.99.1, and there run `pip install 'ray[default]=={own_versions().ray}'`",
        ),
    ],
)
def test_a_cluster_of_other_versions_gets_what_to_install(local, monkeypatch, versions, advice):
    monkeypatch.setenv("RAY_AUTH_MODE", "token")
    monkeypatch.setenv("RAY_AUTH_TOKEN", local.token)
    with claiming(local, **versions), pytest.raises(InputError) as refusal:
        Session(None, local.address()).close()
    assert advice in str(refusal.value)
    assert not ray.is_initialized()


DIES_DURING_A_CALL = """
import psutil, ray
from halfwidth import HalfwidthError
from halfwidth.runtime.local import LocalRay
from halfwidth.runtime.session import Session

def call():
    [head] = [x for x in psutil.Process().children(recursive=True) if x.name() == "gcs_server"]
    head.kill()
    return ray.cluster_resources()

session = Session(LocalRay(1), None)
try:
    session.ask(call)
except HalfwidthError as error:
    print(error)
session.close()
"""


@pytest.mark.slow
def test_a_head_that_dies_between_the_check_and_a_call_is_reported():
    with started([sys.executable, "-c", DIES_DURING_A_CALL]) as process:
        assert "The local Ray was killed" in finish(process)
