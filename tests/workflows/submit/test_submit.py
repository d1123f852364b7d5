"""A real cluster: each node has its own network and processes, and sees no other's files."""

import json
import re
import secrets
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import polars as pl
import pytest

from halfwidth import open_run
from halfwidth.runtime.local import PATIENT_JOB_SERVER
from support.hosts import network
from support.processes import HALFWIDTH, finish, halfwidth, started, wait_until
from support.runs import assert_same_results, run_in_process, write_gated_study
from support.several_models import OWN, write_models_study
from support.studies import small_frame, write_study

pytestmark = pytest.mark.slow

TOKEN = secrets.token_hex(32)
WORKERS = ("doomed", "steady", "late")
INTERVALS = {"replicates": 100, "bootstrap_epochs": 50}  # long enough for a second node to join in


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The user's files are in ``desk``, which only the laptop sees; the head alone sees its own."""
    root = tmp_path_factory.mktemp("cluster")
    desk, on_head, home = (root / name for name in ("desk", "on-head", "home"))
    for folder in (desk, on_head, home):
        folder.mkdir()
    (home / "ray_bootstrap_config.yaml").write_text("{}")  # or Ray asks cloud metadata addresses
    settings = PATIENT_JOB_SERVER | {
        "HOME": home,
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": TOKEN,
        "RAY_USAGE_STATS_ENABLED": 0,
        "RAY_USAGE_STATS_REPORT_URL": "file:///dev/null",
        "HALFWIDTH_CLUSTER_DIR": on_head,
    }
    with ExitStack() as stack:
        hosts, addresses = stack.enter_context(network("head", "laptop", *WORKERS))
        head = addresses["head"]

        def start(name, *options):
            """Returns a function that waits until the node is up."""
            node, log = hosts[name], root / f"{name}.log"
            node.hide("/mnt")
            node.hide(desk)
            if name != "head":
                node.hide(on_head)
                options = "--address", f"{head}:6379", "--num-cpus", 1
            command = "ray", "start", "--block", "--node-ip-address", addresses[name], *options
            command = *node.prefix, *command, "--object-store-memory", 100_000_000
            output = stack.enter_context(log.open("w"))
            process = stack.enter_context(started(command, output, RAY_TMPDIR="/mnt", **settings))
            return lambda: wait_until(lambda: "Ray runtime started" in log.read_text(), process)

        start("head", "--head", "--num-cpus", 0, "--dashboard-host", head)()
        for wait in [start("doomed"), start("steady")]:
            wait()
        arguments = "submit", "--address", f"http://{head}:8265"

        def submit(*options, token=TOKEN, expect=0):
            prefix = hosts["laptop"].prefix
            output = halfwidth(
                *arguments, *options, prefix=prefix, expect=expect, HOME=home, RAY_AUTH_TOKEN=token
            )
            assert TOKEN not in output
            return output

        yield SimpleNamespace(
            hosts=hosts, start=start, submit=submit, arguments=arguments, head=head, desk=desk,
            on_head=on_head, gate=root / "gate", settings=settings,
        )  # fmt: skip


@pytest.fixture(scope="module")
def study(cluster):
    return write_gated_study(cluster.desk, cluster.gate, intervals=INTERVALS)


@pytest.fixture(scope="module")
def reference(cluster, study):
    out = cluster.desk / "local" / "run"
    options = "--out", out, "--workers", 1, "--no-track"
    halfwidth("run", study, *options, prefix=cluster.hosts["laptop"].prefix)
    return out


def test_a_job_survives_a_dead_node_uses_a_late_one_and_equals_a_local_run(
    cluster, study, reference
):
    out, gate = cluster.desk / "runs" / "job", cluster.gate
    (gate / "closed").touch()
    command = *cluster.hosts["laptop"].prefix, *HALFWIDTH, *cluster.arguments, study, "--out", out
    with started(command, RAY_AUTH_TOKEN=TOKEN) as job:
        wait_until(lambda: (gate / "doomed").exists() and (gate / "steady").exists(), job)
        for name in ("doomed", "steady"):
            assert (
                cluster.hosts[name].run("find", cluster.desk, cluster.on_head, "-type", "f") == ""
            )
        cluster.hosts["doomed"].crash()
        cluster.start("late")
        wait_until((gate / "late").exists, job)
        (gate / "closed").unlink()
        output = finish(job)

    assert_same_results(out, reference)
    units = pl.read_parquet(out / "units.parquet").with_columns(
        pl.col("node").str.extract(r"^(\w+)")
    )
    assert set(units["node"]) == set(WORKERS)
    assert set(units.filter(pl.col("name").str.starts_with("refit"))["node"]) == set(WORKERS[:2])
    assert units.filter(pl.col("attempts") > 1)["stage"].to_list() == ["Portfolios"]
    assert re.search(r"portfolios .* failed on doomed .* Trying again", output)
    assert all(f"{name} (10.0.0." in (out / "report.html").read_text() for name in WORKERS)
    assert (out.parent / "mlflow.db").is_file()
    written = [path for path in cluster.desk.rglob("*") if path.is_file()]
    assert not any(TOKEN.encode() in path.read_bytes() for path in written)
    assert TOKEN not in output
    ours, theirs = (json.loads((run / "manifest.json").read_text()) for run in (out, reference))
    assert ours["run_id"] == theirs["run_id"]


@pytest.mark.parametrize(("token", "message"), [("", "needs a token"), ("0" * 64, "refused the")])
def test_a_job_without_the_token_is_refused(cluster, study, token, message):
    out = cluster.desk / "runs" / "refused"
    assert message in cluster.submit(study, "--out", out, token=token, expect=2)


def test_run_with_an_address_needs_the_token_and_then_equals_a_local_run(cluster, reference):
    study = write_gated_study(cluster.on_head / "own", cluster.gate, intervals=INTERVALS)
    out, prefix = study.parent / "run", cluster.hosts["head"].prefix
    command = "run", study, "--out", out, "--no-track", "--address", f"{cluster.head}:6379"
    wrong = cluster.settings | {"RAY_AUTH_TOKEN": "0" * 64}
    assert "token is missing or wrong" in halfwidth(*command, prefix=prefix, expect=2, **wrong)
    halfwidth(*command, prefix=prefix, **cluster.settings)
    assert_same_results(out, reference)


FROM_MEMORY = """
import sys
from dataclasses import dataclass

import numpy as np

import halfwidth
from sizing import gross

SHRINK = 0.5

class Slope(halfwidth.Model):
    def fit(self, train, validation, random):
        self.slopes = SHRINK * np.linalg.lstsq(train.x, train.y)[0]

    def predict(self, x):
        return x @ self.slopes

@dataclass(frozen=True)
class Tilt(halfwidth.Strategy):
    size: float

    def weights(self, view):
        return self.size * view.forecast / gross(view.forecast)

config = halfwidth.read_config("config.yaml")
config |= {"model": Slope(), "intervals": {"method": "analytic"}, "strategies": [Tilt(3.0)]}
halfwidth.run(config, sys.argv[1], address=sys.argv[2], track=False)
"""


def test_classes_from_a_cell_and_a_module_reach_nodes_that_see_neither(cluster):
    folder = write_gated_study(cluster.on_head / "cell", cluster.gate).parent
    script = sys.executable, "-c", FROM_MEMORY, folder / "run", f"{cluster.head}:6379"
    command = *cluster.hosts["head"].prefix, "env", "--chdir", folder, *script
    with started(command, **cluster.settings) as driver:
        finish(driver)

    results = open_run(folder / "run")
    assert set(results.table("units")["node"].str.extract(r"^(\w+)")) <= set(WORKERS)
    assert {"Forecasts", "Portfolios"} <= set(results.table("units")["stage"])
    forecast = pl.col("forecast")
    expected = results.forecasts.select(3 * forecast / forecast.abs().sum().over("month"))
    assert results.weights["weight"].to_list() == pytest.approx(expected.to_series().to_list())


def test_a_job_can_be_left_asked_after_and_stopped(cluster, study):
    gate, out = cluster.gate, cluster.desk / "runs" / "left"
    for path in gate.iterdir():
        path.unlink()
    (gate / "closed").touch()
    try:
        output = cluster.submit(study, "--out", out, "--no-wait", "--set", "seed=1")
        job = re.search(r"halfwidth-[0-9a-f]{10}", output)[0]
        wait_until(lambda: len(list(gate.iterdir())) > 1)
        assert f"{job}: running" in cluster.submit("--status", job)
        assert "has stopped" in cluster.submit("--stop", job)
    finally:
        (gate / "closed").unlink()
    assert "was stopped" in cluster.submit("--fetch", job, "--out", out, expect=1)
    assert "has no job" in cluster.submit("--status", "unknown", expect=2)


def test_bad_data_that_only_the_head_has_comes_back_as_exit_2(cluster):
    panel = "/mnt/panel.parquet"
    cluster.hosts["head"].run("cp", write_study(cluster.on_head).with_name("panel.parquet"), panel)
    config = write_study(cluster.desk / "bad", data={"path": panel, "features": ["valeu"]})
    output = cluster.submit(config, "--out", config.parent / "run", "--on-cluster", panel, expect=2)
    assert "Sending 0 files" in output
    assert "Did you mean 'value'" in output


def test_a_failed_strategy_comes_back_as_exit_1_with_the_others_results(cluster):
    study = write_gated_study(cluster.desk / "nan", cluster.gate, intervals=INTERVALS)
    plugin, out = study.with_name("mine.py"), study.parent / "run"
    plugin.write_text(plugin.read_text().replace("return view", "return float('nan') * view"))
    job = re.search(r"halfwidth-[0-9a-f]{10}", cluster.submit(study, "--no-wait", "--out", out))[0]
    output = cluster.submit("--fetch", job, "--out", out, "--no-track", expect=1)
    assert "Mine failed in 1997-01" in output
    assert pl.read_csv(out / "metrics.csv")["strategy"].to_list() == [
        "EW",
        "MVE",
        "UA 50",
        "FCI-FDR",
    ]


def test_several_models_travel_whole_and_come_back_with_their_refits(cluster):
    study = write_models_study(cluster.desk / "models")
    out = study.parent / "job" / "run"
    cluster.submit(study, "--out", out, "--no-track")
    fetched, local = open_run(out), run_in_process(study, study.parent / "local" / "run")
    assert_same_results(out, local.folder)
    assert fetched.manifest["run_id"] == local.manifest["run_id"]
    doubled = f"{study.parent}/doubled.py:Doubled"
    for model, error in {"net": None, "trees": None, "both": None, OWN: doubled}.items():
        row = fetched.forecasts.filter(model=model).row(-1, named=True)
        interval = fetched.interval(row["month"], {row["asset"]: 1}, model=model, error=error)
        assert [interval["forecast"], interval["se"]] == pytest.approx([row["forecast"], row["se"]])


def test_an_index_file_travels_and_capacity_is_that_of_a_local_run(cluster):
    frame = small_frame().with_columns(volume=1e8 * pl.col("size"))
    study = write_study(
        cluster.desk / "fund",
        frame,
        data={"keep": ["volume"]},
        model={"kind": "ridge"},
        intervals={"method": "analytic"},
        costs={"impact": {"capital": 1e6, "volume": "volume"}},
        strategies=[{"name": "Aware", "use": "mve", "cost_aware": True}],
        evaluation={"index": "index.csv", "capacity": {"capitals": [1e8], "reoptimise": True}},
    )
    index = frame.group_by("month").agg(pl.col("return").mean()).sort("month")
    index.write_csv(study.with_name("index.csv"))
    out = study.parent / "job" / "run"
    cluster.submit(study, "--out", out, "--no-track")
    fetched, local = open_run(out), run_in_process(study, study.parent / "local" / "run")
    assert_same_results(out, local.folder)
    assert fetched.manifest["run_id"] == local.manifest["run_id"]
    assert fetched.table("index")["return"][-1] == pytest.approx(index["return"][-1])
    assert fetched.table("capacity")["reoptimised"].to_list() == [True]


def test_a_hang_on_a_node_is_named_with_its_line(cluster):
    study = write_gated_study(cluster.desk / "hang", cluster.gate, intervals=INTERVALS)
    study.with_name("sizing.py").write_text("def gross(weights):\n    while True: pass\n")
    options = "--out", study.parent / "run", "--set", "strategies.4.timeout_seconds=3"
    output = " ".join(cluster.submit(study, *options, "--no-track", expect=1).split())
    assert re.search(r"Mine failed in 1997-01: .* than 3 s \(at \S*sizing.py, line 2\)", output)


def test_a_dead_head_ends_a_run_with_a_message(cluster, tmp_path):
    """Last, because it ends the cluster."""
    study = write_gated_study(tmp_path, tmp_path / "gate")
    (tmp_path / "gate" / "closed").touch()
    options = "--out", tmp_path / "run", "--no-track", "--address", f"{cluster.head}:6379"
    command = *cluster.hosts["steady"].prefix, *HALFWIDTH, "run", study, *options
    with started(command, **cluster.settings) as driver:
        wait_until((tmp_path / "gate" / "steady").exists, driver)
        cluster.hosts["head"].crash()
        assert "stopped answering" in finish(driver, 1)
