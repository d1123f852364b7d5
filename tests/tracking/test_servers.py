"""Tracking for real: in the default SQLite file, and on a server backed by PostgreSQL."""

import shutil
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pytest
import yaml

import halfwidth as library
from halfwidth.core.errors import HalfwidthError
from halfwidth.tracking.backtest import track_run
from halfwidth.tracking.tracker import Tracker
from support.processes import halfwidth
from support.runs import run_in_process
from support.servers import free_port, halfwidth_ui, mlflow_server, postgres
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


def assert_holds_once(reader, results):
    runs = reader.runs()
    (parent,) = [run for run in runs if "mlflow.parentRunId" not in run["tags"]]
    children = {run["run_name"]: run for run in runs if run is not parent}
    assert len(runs) == 1 + len(STRATEGIES)
    assert {run["status"] for run in runs} == {"FINISHED"}
    assert parent["params"]["data_hash"] == results.manifest["data_hash"]
    assert parent["tags"]["version.ray"] == results.manifest["versions"]["ray"]
    assert reader.artifact(parent, "report.html") == (results.folder / "report.html").read_bytes()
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


def test_the_local_store_holds_a_run_once_and_survives_a_move(results, tmp_path):
    folder = shutil.copytree(results.folder, tmp_path / "before" / "small")
    with Tracker(folder.parent) as tracker:
        ids = {track_run(library.open_run(folder), tracker=tracker) for _ in range(2)}
    assert len(ids) == 1
    moved = folder.parent.rename(tmp_path / "after 100%")
    with halfwidth_ui(moved / "small") as reader:
        assert_holds_once(reader, results)


def test_a_run_outlives_a_dead_server_and_is_uploaded_later_without_duplicates(
    study, results, tmp_path
):
    port, out = free_port(), results.folder.with_name("while-down")
    uri = {"MLFLOW_TRACKING_URI": f"http://me:{PASSWORD}@127.0.0.1:{port}"}
    output = halfwidth("run", study, "--out", out, **uri)
    assert "Connection refused" in output
    assert f"halfwidth track {out}" in output

    service = yaml.safe_load(COMPOSE.read_text())["services"]["mlflow"]
    with postgres(PASSWORD) as database:
        # The Compose file's own command, with its hosts and folder replaced by ours.
        options = " ".join(o for o in service["command"][2:] if not o.startswith("--host"))
        options = options.replace("@postgres/mlflow", f"@127.0.0.1:{database}/postgres")
        options = options.replace("=/artifacts", f"={tmp_path}").replace("5000", str(port))
        settings = service["environment"] | {"PGPASSWORD": PASSWORD}
        with mlflow_server(options.split(), port, tmp_path / "log", **settings) as reader:
            first = halfwidth("track", out, **uri)
            # As an upload that was cut short leaves them: unfinished, or not there at all.
            runs = {run["run_name"]: run["run_id"] for run in reader.runs()}
            for name in ("small (while-down)", "MVE"):
                reader.post("runs/update", run_id=runs[name], status="RUNNING")
            reader.post("runs/delete", run_id=runs["EW"])
            assert halfwidth("track", out, **uri) == first
            assert_holds_once(reader, library.open_run(out))

        direct = f"postgresql://mlflow:wrong-{PASSWORD}@127.0.0.1:{database}/postgres"
        refused = halfwidth("track", out, expect=1, MLFLOW_TRACKING_URI=direct)
    assert "password authentication failed" in refused
    assert PASSWORD not in output + first + refused
    files = [path for path in out.parent.rglob("*") if path.is_file()]
    assert not any(PASSWORD.encode() in path.read_bytes() for path in files)


def test_a_token_that_a_server_echoes_is_masked(results, monkeypatch):
    class Echo(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(401)
            self.end_headers()
            self.wfile.write(f"Unknown: {self.headers['Authorization']}".encode())

    with HTTPServer(("127.0.0.1", 0), Echo) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("MLFLOW_TRACKING_TOKEN", PASSWORD)
        with pytest.raises(HalfwidthError, match=r"Unknown: Bearer \*\*\*"):
            track_run(results)
        server.shutdown()


def test_a_server_that_never_answers_is_given_up(results, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(HalfwidthError, match=r"timed out.*halfwidth track"):
            track_run(results)
