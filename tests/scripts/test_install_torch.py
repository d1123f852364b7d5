"""`make install` picks torch's build. The real pip runs, against small indexes on loopback."""

import os
import socket
import subprocess
import threading
import time
import venv
import zipfile
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pip
import pytest

from lowest_versions import lowest_versions
from support.servers import free_port

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
VERSION = f"{lowest_versions()['torch']}.0"


def write_wheel(index, name, version, needs=""):
    (index / name).mkdir(parents=True, exist_ok=True)
    info = f"{name}-{version}.dist-info"
    with zipfile.ZipFile(index / name / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
        metadata = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
        wheel.writestr(f"{info}/METADATA", metadata + (needs and f"Requires-Dist: {needs}\n"))
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr(f"{info}/RECORD", "")


@contextmanager
def serving(folder):
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@pytest.fixture(scope="module")
def indexes(tmp_path_factory):
    """The address of a server with one index in each folder. ``usual`` stands for PyPI."""
    folder = tmp_path_factory.mktemp("indexes")
    write_wheel(folder / "usual", "sympy", "1.0")
    for name, build in (("usual", ""), ("cpu", "+cpu"), ("gpu", "+cu126")):
        write_wheel(folder / name, "torch", VERSION + build, needs="sympy")
        write_wheel(folder / name, "torch", f"99.0{build}")
    write_wheel(folder / "old", "torch", "1.0+cpu")
    with serving(folder) as address:
        yield address


@pytest.fixture
def install(indexes, tmp_path):
    """Runs the script in a new environment; returns its warnings and what is then installed."""
    venv.create(tmp_path / "venv")
    (site,) = tmp_path.glob("venv/lib/*/site-packages")
    (site / "pip").symlink_to(Path(pip.__file__).parent)  # installing pip takes seconds

    def run(cpu_index, *options, **settings):
        script = f"import install_torch as it; it.CPU_INDEX = {cpu_index!r}; exit(it.main())"
        environment = {
            "PATH": os.environ["PATH"],
            "PYTHONPATH": str(ROOT / "scripts"),
            "PIP_CONFIG_FILE": os.devnull,
            "PIP_INDEX_URL": f"{indexes}/usual",
            "PIP_DISABLE_PIP_VERSION_CHECK": "1",
            "PIP_NO_CACHE_DIR": "1",
        }
        command = [tmp_path / "venv/bin/python", "-c", script, *options]
        done = subprocess.run(command, env=environment | settings, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stderr, {path.stem for path in site.glob("*.dist-info")}

    return run


def test_the_cpu_build_is_the_default_and_a_chosen_build_replaces_it_for_good(install, indexes):
    cpu, gpu = ({f"torch-{VERSION}+{build}", "sympy-1.0"} for build in ("cpu", "cu126"))
    assert install(f"{indexes}/cpu", PIP_QUIET="1") == ("", cpu)
    assert install(f"{indexes}/cpu", TORCH_INDEX=f"{indexes}/gpu") == ("", gpu)
    assert install(f"{indexes}/cpu") == ("", gpu)
    assert f"torch-{VERSION}" in install(f"{indexes}/cpu", TORCH_INDEX=f"{indexes}/usual")[1]


@pytest.mark.parametrize("index", ["{closed}", "{server}/missing", "{server}/old"])
def test_an_index_without_the_build_falls_back_with_a_warning(install, indexes, index):
    index = index.format(closed=f"http://127.0.0.1:{free_port()}", server=indexes)
    # pip's other sources must not pass for the index's answer.
    others = {
        "PIP_EXTRA_INDEX_URL": f"{indexes}/usual",
        "PIP_FIND_LINKS": f"{indexes}/usual/torch/",
    }
    warning, installed = install(index.replace("//", "//me:secret@"), **others)
    assert installed == {f"torch-{VERSION}", "sympy-1.0"}
    assert f"Warning: {index} did not answer, or has no torch" in warning
    assert "secret" not in warning


def test_an_index_that_hangs_is_given_up_whatever_pips_own_time_out(install):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        index, start = f"http://127.0.0.1:{silent.getsockname()[1]}", time.monotonic()
        warning, installed = install(index, "--seconds=3", PIP_DEFAULT_TIMEOUT="180")
    assert 3 < time.monotonic() - start < 60
    assert f"torch-{VERSION}" in installed
    assert "Falling back" in warning


def test_make_installs_a_named_index_into_a_finished_environment(tmp_path):
    for name in ("platform", ".venv"):
        (tmp_path / name).mkdir()
    for name in ("pyproject.toml", "setup.py", ".venv/installed"):
        (tmp_path / name).touch()
    command = ["make", "--dry-run", "--file", ROOT / "Makefile", "install"]
    options = {"cwd": tmp_path, "env": {"PATH": os.environ["PATH"]}, "text": True}
    assert "install_torch.py" not in subprocess.check_output(command, **options)
    steps = subprocess.check_output([*command, "TORCH_INDEX=http://127.0.0.1:9"], **options)
    assert steps.index("install_torch.py") < steps.index("--editable")
