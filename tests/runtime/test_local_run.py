"""`halfwidth run` on one machine: stopped in every way, it resumes to the same bytes."""

import ipaddress
import os
import re
import shutil
import signal
import stat
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import polars as pl
import psutil
import pytest

from halfwidth.core.store import read_arrays
from support.hosts import host
from support.processes import HALFWIDTH, ask_family, family, finish, halfwidth, started, wait_until
from support.runs import assert_same_results, write_gated_study


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return write_gated_study(folder, folder / "gate")


@pytest.fixture(scope="module")
def reference(study):
    out = study.parent / "runs" / "one-worker"
    halfwidth("run", study, "--out", out, "--workers", 1, "--no-track")
    return out


@pytest.fixture
def gate(study):
    gate = study.parent / "gate"
    yield gate
    for path in gate.iterdir():
        path.unlink()


@contextmanager
def driver(study, out, *options):
    """After the block, nothing that the run started may be left."""
    with started([*HALFWIDTH, "run", study, "--out", out, "--workers", 2, *options]) as process:
        yield process
        process.wait(60)
        wait_until(lambda: not family(process), seconds=30)


def named(process, word):
    return [each for each, name in ask_family(process, psutil.Process.name) if word in name]


def cached(out):
    return set(out.parent.glob(".halfwidth-cache/units/[!.]*"))


def reach_gate(gate, process):
    wait_until(lambda: len(list(gate.iterdir())) > 1, process)


@pytest.mark.slow
def test_a_driver_killed_at_each_stage_resumes_to_the_same_result(study, reference, gate, tmp_path):
    out = tmp_path / "run"
    (gate / "closed").touch()

    def starting_ray(process):
        # Ray starts while the data is read, and so may be ahead of the run's folder.
        wait_until(lambda: named(process, "gcs_server") and (out / ".halfwidth").exists(), process)

    def training(process):
        wait_until(lambda: len(cached(out)) > 1, process)  # the first is the panel

    def writing_results(process):
        reach_gate(gate, process)
        staging = out / ".halfwidth" / "staging"
        os.mkfifo(staging / "report.html")  # nobody reads it, so the driver stays there
        (gate / "closed").unlink()
        wait_until((staging / "returns.parquet").exists, process)

    for reach in (starting_ray, training, partial(reach_gate, gate), writing_results):
        with driver(study, out, "--no-track") as process:
            reach(process)
            process.kill()
        assert [path.name for path in out.iterdir()] == [".halfwidth"]
        for path in cached(out):
            read_arrays(path)  # raises unless the file is whole
        for path in set(gate.iterdir()) - {gate / "closed"}:
            path.unlink()
    halfwidth("run", study, "--out", out, "--no-track")
    assert_same_results(out, reference)
    assert pl.read_parquet(out / "units.parquet").is_empty()


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
@pytest.mark.slow
def test_an_interrupted_run_has_left_no_process_when_it_returns(
    study, gate, tmp_path, number, code
):
    (gate / "closed").touch()
    with driver(study, tmp_path / "run") as process:
        reach_gate(gate, process)
        assert named(process, "raylet")
        ours = {each.pid for each in family(process)}
        listening = [
            connection.laddr.ip
            for connection in psutil.net_connections()
            if connection.pid in ours and connection.status == psutil.CONN_LISTEN
        ]
        assert listening
        assert all(map(is_loopback, listening)), listening
        process.send_signal(number)
        output = finish(process, code)
        assert family(process) == []
    assert ("the same command resumes" in output) == (number == signal.SIGINT)


@pytest.mark.parametrize(("length", "is_used"), [(22, True), (23, False)])
@pytest.mark.slow
def test_rays_files_stay_in_a_private_folder_and_go_with_it(study, gate, tmp_path, length, is_used):
    """22 bytes is the longest TMPDIR that leaves room for Ray's sockets."""
    (gate / "closed").touch()
    command = *HALFWIDTH, "run", study, "--out", tmp_path / "run", "--workers", 1, "--no-track"
    prefix = "t" * (length - len("/tmp/12345678"))
    with (
        tempfile.TemporaryDirectory(prefix=prefix, dir="/tmp") as given,
        started(command, TMPDIR=given) as process,
    ):
        reach_gate(gate, process)
        options = " ".join(named(process, "raylet")[0].cmdline())
        top = Path(re.search(r"--temp_dir=(\S+/halfwidth-\w+)", options)[1])
        assert top.parent == Path(given if is_used else "/tmp")
        assert stat.filemode(top.stat().st_mode) == "drwx------"
        for option in ("raylet_socket_name", "store_socket_name", "log_dir", "fallback_directory"):
            assert Path(re.search(rf"--{option}=(\S+)", options)[1]).is_relative_to(top)
        assert set(Path(given).iterdir()) <= {top}
        (gate / "closed").unlink()
        finish(process)
        assert not top.exists()
        assert not any(Path(given).iterdir())


@pytest.mark.parametrize("server", ["raylet", "gcs_server"])
@pytest.mark.slow
def test_a_killed_ray_ends_the_run_with_a_message(study, gate, tmp_path, server):
    (gate / "closed").touch()
    with driver(study, tmp_path / "run", "--no-track") as process:
        reach_gate(gate, process)
        named(process, server)[0].kill()
        assert "The local Ray was killed" in finish(process, 1)


@pytest.mark.slow
def test_a_machine_short_of_memory_ends_the_run_with_that_cause(study, gate, tmp_path):
    """Ray's own monitor ends the workers, having been told that 0.1% of the memory is too much."""
    (gate / "closed").touch()
    command = "run", study, "--out", tmp_path / "run", "--workers", 1, "--no-track"
    assert "ran out of memory" in halfwidth(*command, expect=1, RAY_memory_usage_threshold=0.001)


@pytest.mark.slow
def test_a_full_disk_is_named_and_the_same_command_resumes(study, reference, tmp_path):
    """The disk first fills among the cached units, and then at the report."""
    command = "run", study, "--out", tmp_path / "disk/run", "--no-track"
    disk, size = tmp_path / "disk", sum(path.stat().st_size for path in cached(reference))
    disk.mkdir()
    with host("small-disk") as machine:
        machine.run("mount", "-t", "tmpfs", "disk", disk)
        for room, place in ((size // 2 + 200_000, ".halfwidth-cache"), (size + 900_000, "run")):
            machine.run("mount", "-o", f"remount,size={room}", disk)
            output = halfwidth(*command, "--workers", 1, prefix=machine.prefix, expect=1)
            assert re.search(rf"Cannot write {disk / place}\S*: the disk is full", output), output
            assert not machine.run("find", disk, "-name", ".tmp-*", "-o", "-name", "manifest.json")
        machine.run("mount", "-o", "remount,size=100M", disk)
        assert "damaged" not in halfwidth(*command, "--workers", 3, prefix=machine.prefix)
        machine.run("cp", "-r", disk / "run", tmp_path / "copy")
    assert_same_results(tmp_path / "copy", reference)


def is_loopback(text):
    address = ipaddress.ip_address(text)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def test_a_tracked_run_names_no_address_but_loopback(study, reference, tmp_path):
    """Every process is traced, on a host with no route out and none of Ray's settings."""
    if not shutil.which("strace"):
        pytest.skip("strace is not on PATH")
    trace, out = tmp_path / "trace", tmp_path / "runs" / "run"
    strace = "strace", "-f", "--seccomp-bpf", "-qq", "-s0", "-o", trace
    calls = "-e", "trace=bind,connect,sendto,sendmsg,sendmmsg"
    (tmp_path / "home").mkdir()
    with host("alone") as machine:
        prefix = *machine.prefix, *strace, *calls
        halfwidth("run", study, "--out", out, "--workers", 2, prefix=prefix, HOME=tmp_path / "home")
    pattern = r'(\w+)\(.*sin6?_port=htons\((\d+)\).*?(?:inet_addr\(|AF_INET6, )"([^"]+)"'
    lines = [line for line in trace.read_text().splitlines() if "AF_INET" in line]
    seen = {re.search(pattern, line).groups() for line in lines}
    assert {"bind", "connect"} <= {call for call, _, _ in seen}
    assert [each for each in seen if each[1] == "53" or not is_loopback(each[2])] == []
    assert (out.parent / "mlflow.db").is_file()
    assert not (tmp_path / "home" / ".ray").exists()
    assert_same_results(out, reference)
