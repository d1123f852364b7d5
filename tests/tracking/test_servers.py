"""Tracking for real: in the default SQLite file, and on a server backed by PostgreSQL."""

import json
import os
import re
import shutil
import socket
import time
from collections import Counter
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

import halfwidth as library
from halfwidth.core.errors import HalfwidthError
from halfwidth.tracking import backoff, delivery
from halfwidth.tracking.backtest import track_run
from halfwidth.tracking.tracker import Tracker
from support.processes import halfwidth
from support.runs import run_in_process
from support.servers import (
    free_port,
    halfwidth_ui,
    mlflow_server,
    postgres,
    proxy,
    serving,
    watching_hosts,
)
from support.studies import small_config, write_study

PASSWORD = "correct-horse-9f3"
AWKWARD = "O'Neil's <b>100%</b> + é"
STRATEGIES = [*small_config()["strategies"], {"name": AWKWARD, "use": "gmvp"}]
COMPOSE = Path(__file__).parents[2] / "infra" / "compose.yaml"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    months = [f"{year}{month:02d}" for year in range(1990, 2001) for month in range(1, 13)]
    market = np.random.default_rng(0).normal(0.5, 4, len(months))
    rows = [f"{month},{value:.2f},0.30" for month, value in zip(months, market, strict=True)]
    (folder / "factors.csv").write_text("\n".join([",Mkt-RF,RF", *rows, ""]))
    return write_study(folder, strategies=STRATEGIES, data={"factors": ["factors.csv"]})


@pytest.fixture(scope="module")
def results(study):
    return run_in_process(study, study.parent / "runs" / "small")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """One for all tests, each of which logs to an experiment of its own."""
    service = yaml.safe_load(COMPOSE.read_text())["services"]["mlflow"]
    folder, port = tmp_path_factory.mktemp("server"), free_port()
    with postgres(PASSWORD) as database:
        # The Compose file's own command, with its hosts and folder replaced by ours.
        options = " ".join(o for o in service["command"][2:] if not o.startswith("--host"))
        options = options.replace("5000", str(port)).replace("=/artifacts", f"={folder}")
        options = options.replace("@postgres/mlflow", f"@127.0.0.1:{database}/postgres")
        settings = service["environment"] | {"PGPASSWORD": PASSWORD}
        with mlflow_server(options.split(), port, folder / "log", **settings) as reader:
            reader.database = database
            yield reader


def assert_holds_once(reader, results, experiment=None):
    runs = reader.runs(experiment)
    (parent,) = [run for run in runs if "mlflow.parentRunId" not in run["tags"]]
    children = {run["run_name"]: run for run in runs if run is not parent}
    assert len(runs) == 1 + len(STRATEGIES)
    assert {run["status"] for run in runs} == {"FINISHED"}
    assert parent["params"]["data_hash"] == results.manifest["data_hash"]
    assert parent["tags"]["version.ray"] == results.manifest["versions"]["ray"]
    for name in ("report.html", "weights.parquet"):
        assert reader.artifact(parent, name) == (results.folder / name).read_bytes()
    assert children["UA 50"]["params"]["strategy.confidence"] == "0.5"
    assert len({run["tags"]["mlflow.runColor"] for run in children.values()}) == len(STRATEGIES)
    for row in results.metrics.iter_rows(named=True):
        child = children[row["strategy"]]
        assert child["tags"]["mlflow.parentRunId"] == parent["run_id"]
        assert child["params"]["model.epochs"] == "8"
        assert child["metrics"].keys() == children["EW"]["metrics"].keys()
        for key in ("sharpe", "max_drawdown"):
            assert child["metrics"][key] == pytest.approx(row[key], rel=1e-5)
        alpha = results.alphas.filter(strategy=row["strategy"], model="CAPM")["alpha"].item()
        assert child["metrics"]["alpha_CAPM"] == pytest.approx(alpha, rel=1e-5)
        assert child["metrics"]["alpha_percent_CAPM"] == pytest.approx(100 * alpha, rel=1e-5)
        net = results.returns.filter(strategy=row["strategy"])["net"].drop_nulls().to_numpy()
        assert reader.history(child, "wealth") == pytest.approx([1, *np.cumprod(1 + net)])
        calibrated = results.returns.filter(strategy=row["strategy"])["calibrated"].to_list()
        assert reader.history(child, "monthly/calibrated") == pytest.approx(calibrated)
    assert PASSWORD not in str(runs)


@pytest.mark.slow
def test_the_local_store_holds_a_run_once_and_survives_a_move(results, tmp_path):
    folder = shutil.copytree(results.folder, tmp_path / "before" / "small")
    with Tracker(folder.parent) as tracker:
        ids = {track_run(library.open_run(folder), tracker=tracker) for _ in range(2)}
    assert len(ids) == 1
    moved = folder.parent.rename(tmp_path / "after 100%")
    with halfwidth_ui(moved / "small") as reader:
        assert_holds_once(reader, results)


@pytest.mark.slow
def test_a_run_outlives_a_dead_server_and_is_uploaded_later_without_duplicates(
    study, results, server, track
):
    out = results.folder.with_name("while-down")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        dead = f"http://me:{PASSWORD}@127.0.0.1:{closed.getsockname()[1]}"
        output = halfwidth("run", study, "--out", out, MLFLOW_TRACKING_URI=dead)
    assert "Connection refused" in output
    assert f"halfwidth track {out}" in output

    uri = {"MLFLOW_TRACKING_URI": server.address.replace("//", f"//me:{PASSWORD}@")}
    first = track(out, **uri)
    # As an upload that was cut short leaves them: unfinished, or not there at all.
    runs = {run["run_name"]: run["run_id"] for run in server.runs("halfwidth")}
    for name in ("small (while-down)", "MVE"):
        server.post("runs/update", run_id=runs[name], status="RUNNING")
    server.post("runs/delete", run_id=runs["EW"])
    assert track(out, **uri) == first
    assert_holds_once(server, library.open_run(out), "halfwidth")

    direct = f"postgresql://mlflow:wrong-{PASSWORD}@127.0.0.1:{server.database}/postgres"
    refused = halfwidth("track", out, expect=1, MLFLOW_TRACKING_URI=direct)
    assert "password authentication failed" in refused
    assert PASSWORD not in output + first + refused
    files = [path for path in out.parent.rglob("*") if path.is_file()]
    assert not any(PASSWORD.encode() in path.read_bytes() for path in files)


def busy(status, retry_after=None):
    return status, {} if retry_after is None else {"Retry-After": retry_after}, b"Slow down"


@pytest.fixture
def waits(monkeypatch):
    """The seconds of each wait for a busy server, which pass at once."""
    seconds = []
    monkeypatch.setattr(backoff, "time", SimpleNamespace(sleep=seconds.append))
    return seconds


@pytest.mark.slow
@pytest.mark.parametrize(
    ("status", "carried_out"), [(429, False), (503, False), (503, True)], ids=str
)
def test_a_busy_server_gets_everything_once(
    results, server, track, waits, monkeypatch, status, carried_out
):
    """Each kind of request fails the first time, and so does each file."""
    monkeypatch.setattr(backoff, "TOTAL_SECONDS", 1000)
    name, seen, points = f"busy {status} {carried_out}", set(), Counter()

    def interfere(path, body, forward):
        fails = path not in seen
        seen.add(path)
        if carried_out or not fails:
            forward()
            if path.endswith("log-batch"):
                batch = json.loads(body)
                logged = batch.get("metrics", [])
                points.update((batch["run_id"], each["key"], each["step"]) for each in logged)
        return busy(status, 2) if fails else None

    with proxy(server.address, interfere) as address:
        output = track(results.folder, MLFLOW_TRACKING_URI=address, MLFLOW_EXPERIMENT_NAME=name)
    assert f"busy (HTTP {status}). Waiting 2 s" in output
    assert waits == [2] * len(seen)
    assert any(path.endswith("report.html") for path in seen)
    assert set(points.values()) == {1}
    assert_holds_once(server, results, name)


@pytest.mark.slow
def test_a_server_that_stays_busy_is_left_and_the_upload_is_completed_later(
    results, server, track, waits
):
    refused, reports = ["weights.parquet"], []

    def interfere(path, *_):
        if path.endswith("report.html"):
            reports.append(path)
        return busy(503) if path.endswith(tuple(refused)) else None

    with proxy(server.address, interfere) as address:
        settings = {"MLFLOW_TRACKING_URI": address, "MLFLOW_EXPERIMENT_NAME": "stays busy"}
        output = track(results.folder, expect=1, **settings)
        refused.clear()
        track(results.folder, **settings)
    assert re.search(r"busy \(HTTP 503\) after \d+ s.*Slow down.*halfwidth track", output)
    assert all(1 <= wait / 2**step <= 1.25 for step, wait in enumerate(waits[:5]))
    assert 80 < sum(waits) <= 120
    assert 1 < output.count("Waiting") < len(waits)
    assert len(reports) == 1
    assert_holds_once(server, results, "stays busy")


@pytest.mark.parametrize(
    ("header", "least", "most"),
    [
        ("0", 1, 1),
        ("soon", 1, 1.25),
        ("Thu, 01 Jan 1998 00:00:00 GMT", 1, 1),
        ("3600", 0, 0),
        ("Fri, 01 Jan 2100 00:00:00 GMT", 0, 0),
    ],
)
def test_no_retry_after_makes_the_wait_endless(results, track, waits, header, least, most):
    with proxy("", lambda *_: busy(429, header)) as address:
        output = track(results.folder, expect=1, MLFLOW_TRACKING_URI=address)
    assert "busy (HTTP 429) after" in output
    assert least <= next(iter(waits), 0) <= most
    assert sum(waits) <= 120


def as_databricks(address):
    """The settings that point MLflow's Databricks client at a stand-in, and nowhere else."""
    return {
        "MLFLOW_TRACKING_URI": "databricks",
        "DATABRICKS_HOST": address,
        "DATABRICKS_TOKEN": PASSWORD,
        "DATABRICKS_AUTH_TYPE": "pat",
        "DATABRICKS_CONFIG_FILE": os.devnull,
    }


def test_databricks_is_sent_nothing_until_the_experiment_has_a_path(results, track):
    asked = []
    with proxy("", lambda path, *_: asked.append(path) or (404, {}, b"")) as address:
        output = track(results.folder, expect=1, **as_databricks(address))
    assert "export MLFLOW_EXPERIMENT_NAME=/Users/YOUR_LOGIN/halfwidth" in output
    assert output.endswith(f"halfwidth track {results.folder}\n")
    assert not asked


@pytest.mark.slow
def test_the_command_waits_for_databricks_and_reaches_no_other_host(results, server, tmp_path):
    name, times = "/Users/someone@example.com/study", []

    def interfere(path, body, _):
        if path.endswith("experiments/create"):  # Databricks has a place of its own for files
            fields = json.loads(body) | {"artifact_location": (tmp_path / "files").as_uri()}
            return 200, {}, json.dumps(server.post("experiments/create", **fields)).encode()
        if path.endswith("runs/create"):
            times.append(time.monotonic())
            return busy(429, 1) if len(times) == 1 else None
        return None

    watched, hosts = watching_hosts(tmp_path)
    with proxy(server.address, interfere) as address:
        settings = as_databricks(address) | watched | {"MLFLOW_EXPERIMENT_NAME": name}
        output = halfwidth("track", results.folder, **settings)
    assert "Note: MLflow's server is busy (HTTP 429). Waiting 1 s" in output
    assert times[1] - times[0] >= 1
    assert hosts() == {"127.0.0.1"}
    assert_holds_once(server, results, name)


def test_a_token_that_a_server_echoes_is_masked(results, here, monkeypatch):
    class Echo(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(401)
            self.end_headers()
            self.wfile.write(f"Unknown: {self.headers['Authorization']}".encode())

    with serving(Echo) as address:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", address)
        monkeypatch.setenv("MLFLOW_TRACKING_TOKEN", PASSWORD)
        with pytest.raises(HalfwidthError, match=r"Unknown: Bearer \*\*\*"):
            track_run(results)


def test_a_server_that_never_answers_is_given_up(results, here, monkeypatch):
    monkeypatch.setattr(delivery, "FIRST_CONTACT_SECONDS", 1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(HalfwidthError, match=r"timed out.*halfwidth track"):
            track_run(results)
