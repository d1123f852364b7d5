"""The batch script on a real Slurm. It waits out a time limit, so only `make slurm` runs it."""

import ipaddress
import re
from pathlib import Path

import polars as pl
import pytest

from support.processes import halfwidth, wait_until
from support.runs import assert_same_results, write_gated_study
from support.slurm import NODES, slurm

SCRIPT = Path(__file__).parents[2] / "infra" / "halfwidth.sbatch"
pytestmark = pytest.mark.timeout(900)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with slurm(tmp_path_factory.mktemp("slurm")) as running:
        yield running


@pytest.fixture(scope="module")
def study(cluster):
    return write_gated_study(cluster.root / "study", cluster.root / "gate")


@pytest.fixture(scope="module")
def reference(cluster, study):
    out = cluster.root / "local" / "run"
    options = "--out", out, "--workers", 1, "--no-track"
    halfwidth("run", study, *options, prefix=cluster.hosts["login"].prefix)
    return out


def submit(cluster, folder, nodes, *command, cpus=1):
    options = f"--nodes={nodes}", f"--cpus-per-task={cpus}", "--mem=2G", f"--chdir={folder}"
    warning = "--signal=B:USR1@30"
    job = cluster.ask("sbatch", "--parsable", *options, warning, SCRIPT, *command, TMPDIR="/mnt")
    return job.strip(), folder / f"halfwidth-{job.strip()}.log"


def has_ended(cluster, job):
    return cluster.job(job)["JobState"] in ("COMPLETED", "FAILED", "TIMEOUT", "CANCELLED")


def assert_nothing_is_left(cluster):
    for node in NODES:
        assert cluster.hosts[node].run("find", "/mnt", "-name", "halfwidth*") == ""
        running = cluster.hosts[node].run("ps", "-eo", "comm=")
        assert not re.search("ray|gcs|python|halfwidth", running), running


def test_a_job_resumes_after_a_requeue_and_a_time_limit(cluster, study, reference, tmp_path):
    gate, tokens = cluster.root / "gate", set()
    (gate / "closed").touch()
    job, log = submit(cluster, tmp_path, 2, "run", study, "--out", "runs/run")

    def reach_gate(start):
        wait_until(lambda: log.exists() and f"Start {start} " in log.read_text(), seconds=240)
        for node in NODES:
            (gate / node).unlink(missing_ok=True)
        wait_until(lambda: all((gate / node).exists() for node in NODES) or has_ended(cluster, job))
        assert not has_ended(cluster, job), log.read_text()
        for node in NODES:
            on = cluster.hosts[node]
            raylet = on.run("pgrep", "-x", "raylet").strip()
            settings = on.run("cat", f"/proc/{raylet}/environ")
            assert "RAY_AUTH_MODE=token" in settings
            tokens.add(token := re.search(r"RAY_AUTH_TOKEN=(\w{64})", settings)[1])
            assert on.run("sh", "-c", "stat -c %A /mnt/halfwidth-*") == "drwx------\n"
            logs = on.run("sh", "-c", "find /mnt -path '*/logs/*' -type f -exec cat {} +")
            assert "raylet" in logs
            assert token not in logs

    reach_gate(1)
    cluster.ask("scontrol", "requeue", job)
    reach_gate(2)
    elapsed = cluster.job(job)["RunTime"].split(":")
    cluster.ask("scontrol", "update", f"JobId={job}", f"TimeLimit={int(elapsed[1]) + 2}")
    wait_until(lambda: "The time limit is near" in log.read_text())
    cluster.ask("scontrol", "update", f"JobId={job}", "TimeLimit=10")
    reach_gate(3)
    (gate / "closed").unlink()
    wait_until(lambda: has_ended(cluster, job))

    assert [cluster.job(job)[key] for key in ("JobState", "Restarts")] == ["COMPLETED", "2"]
    out = tmp_path / "runs" / "run"
    assert_same_results(out, reference)
    units = pl.read_parquet(out / "units.parquet")
    assert set(units["stage"]) == {"Portfolios"}  # nothing was trained again
    assert set(units["node"].str.extract(r"^(\w+)")) == set(NODES)
    assert (out.parent / "mlflow.db").is_file()
    assert_nothing_is_left(cluster)

    assert len(tokens) == 3
    # The trace holds every command line.
    written = [path for root in (tmp_path, cluster.root) for path in root.rglob("*")]
    for path in filter(Path.is_file, written):
        assert not any(token.encode() in path.read_bytes() for token in tokens), path
    trace = cluster.trace()
    assert "halfwidth.runtime.node" in trace
    pattern = (
        r'connect\(.*sin6?_port=htons\((\d+)\).*?(?:inet_addr\(|AF_INET6, )"(?:::ffff:)?(.+?)"'
    )
    places = set(re.findall(pattern, trace))
    assert {cluster.addresses[node] for node in NODES} <= {ip for _, ip in places}
    known = cluster.addresses.values()
    assert [
        (port, ip)
        for port, ip in places
        if port == "53" or not (ip in known or ipaddress.ip_address(ip).is_loopback)
    ] == []


def test_a_job_of_one_node_equals_a_local_run(cluster, study, reference, tmp_path):
    (cluster.root / "gate" / "closed").unlink(missing_ok=True)
    job, log = submit(cluster, tmp_path, 1, "run", study, "--out", "run", "--no-track")
    wait_until(lambda: has_ended(cluster, job))
    assert cluster.job(job)["JobState"] == "COMPLETED", log.read_text()
    assert_same_results(tmp_path / "run", reference)
    assert_nothing_is_left(cluster)


def test_a_cancelled_job_had_all_its_cpus_and_leaves_nothing(cluster, study, tmp_path):
    (cluster.root / "gate" / "closed").touch()
    job, log = submit(cluster, tmp_path, 2, "run", study, cpus=2)
    wait_until(
        lambda: (log.exists() and "The node two" in log.read_text()) or has_ended(cluster, job)
    )
    assert "two has joined with 2 CPUs" in log.read_text()
    cluster.ask("scancel", job)
    wait_until(lambda: has_ended(cluster, job))
    assert cluster.job(job)["Restarts"] == "0"
    assert_nothing_is_left(cluster)


def test_a_bad_config_fails_the_job_with_exit_2(cluster, study, tmp_path):
    job, log = submit(cluster, tmp_path, 2, "run", study, "--set", "sed=1")
    wait_until(lambda: has_ended(cluster, job))
    assert [cluster.job(job)[key] for key in ("ExitCode", "Restarts")] == ["2:0", "0"]
    assert "Did you mean 'seed'" in log.read_text()
    assert_nothing_is_left(cluster)
