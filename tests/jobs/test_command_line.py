import sqlite3
import subprocess
import sys
from contextlib import closing

import polars as pl
import pytest
import yaml

from halfwidth import open_run
from halfwidth_jobs.main import main
from support import processes
from support.hosts import host
from support.reading import market_and_returns, panel_of, quick_config, saved
from support.studies import write_study


def halfwidth(*arguments, **options):
    command = [sys.executable, "-m", "halfwidth_jobs", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def test_help_imports_no_heavy_library():
    program = (
        "import sys; from halfwidth_jobs.main import build_app; build_app(); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "typer" in loaded
    assert not {"numpy", "polars", "pydantic", "ray", "mlflow", "torch"} & set(loaded)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("model.epoch=3", "epochs"),
        ("model.epochs=-1", "model.epochs"),
        ("data.path=absent.csv", "absent.csv"),
        ("data.columns.return=ret", "'ret'"),
        ("data.features=[valeu]", "valeu"),
        ("data.returns=raw", "data.factors"),
        ("schedule.first_test=2030-01", "2030-01"),
        ("schedule.validation_months=200", "schedule.validation_months"),
        ("strategies.MVE.universe=big", "big"),
        ("strategies.MVE.use=mvee", "'mve'"),
        ("strategies.2.confidence=50", "confidence"),
        ("covariance.window_months=500", "window_months"),
    ],
)
def test_bad_input_exits_with_2_before_any_training(tmp_path, monkeypatch, capsys, change, named):
    arguments = ["run", write_study(tmp_path), "--out", tmp_path / "runs" / "run", "--set", change]
    monkeypatch.setattr(sys, "argv", ["halfwidth", *map(str, arguments)])
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == 2
    assert named in capsys.readouterr().err
    assert not (tmp_path / "runs" / "run").exists()


@pytest.mark.slow
def test_a_coverage_study_runs_on_a_user_s_panel_is_tracked_and_resumes(tmp_path):
    write_study(tmp_path)
    worlds = [{"kind": "own_panel"}, {"kind": "no_premium", "assets": 20, "months": 80}]
    study = {"replications": 4, "wrong_scheme_replications": 2, "backtest": "config.yaml"}
    study |= {"model": {"epochs": 2}, "intervals": {"replicates": 8}, "worlds": worlds}
    (tmp_path / "coverage.yaml").write_text(yaml.safe_dump(study))
    first = halfwidth("coverage", "coverage.yaml", "--workers", "1", cwd=tmp_path)
    assert first.returncode == 0, first.stderr

    folder = tmp_path / "runs" / "coverage"
    table = pl.read_csv(folder / "coverage.csv").filter(world="own_panel", scope="assets")
    counts = dict(table["error", "replications"].rows())
    assert (counts["conservative"], counts["wrong_asset_month"]) == (4, 2)
    assert open_run(folder).table("worlds")["characteristics"].to_list() == [2, 6]
    assert (folder / "histograms-own_panel.png").read_bytes().startswith(b"\x89PNG")

    units = tmp_path / "runs" / ".halfwidth-cache" / "units"
    written = {path: path.stat().st_mtime_ns for path in units.iterdir()}
    again = halfwidth("coverage", "coverage.yaml", cwd=tmp_path)
    assert again.stdout == first.stdout
    assert {path: path.stat().st_mtime_ns for path in units.iterdir()} == written
    with closing(sqlite3.connect(tmp_path / "runs" / "mlflow.db")) as database:
        query = "select value from latest_metrics join runs using (run_uuid) where name=? and key=?"
        logged = database.execute(query, ["own_panel: analytic", "assets_coverage_50"]).fetchall()
    assert logged == [(table.filter(error="analytic")["coverage_50"].item(),)]


@pytest.mark.slow
def test_a_split_check_runs_on_ray_beside_the_backtest_s_folder_and_resumes(tmp_path):
    write_study(tmp_path)
    first = halfwidth("split-check", "config.yaml", "--workers", "1", cwd=tmp_path)
    assert first.returncode == 0, first.stderr
    verdicts = pl.read_csv(tmp_path / "runs" / "small-split-check" / "verdicts.csv")
    used = {"conservative": True, "analytic": False, "bootstrap": False}
    assert dict(verdicts["error", "used"].rows()) == used

    units = tmp_path / "runs" / ".halfwidth-cache" / "units"
    written = {path: path.stat().st_mtime_ns for path in units.iterdir()}
    assert halfwidth("split-check", "config.yaml", cwd=tmp_path).stdout == first.stdout
    assert {path: path.stat().st_mtime_ns for path in units.iterdir()} == written


def quick_study(folder, **sections):
    path = saved(folder / "panel.csv", panel_of(market_and_returns()[1]))
    return saved(folder / "config.yaml", yaml.safe_dump(quick_config(path, sections)))


@pytest.mark.parametrize("caller", ["the command line", "Python"])
@pytest.mark.slow
def test_a_terminal_that_is_not_utf8_loses_nothing(caller, tmp_path):
    config = quick_study(tmp_path, strategies=[{"name": "等权", "use": "ew"}])
    program = ["-m", "halfwidth_jobs", "run", config, "--workers", "1"]
    if caller == "Python":
        program = ["-c", "import halfwidth; halfwidth.run('config.yaml', workers=1)"]
    environment = processes.environment(PYTHONIOENCODING="cp1252")
    output = subprocess.check_output([sys.executable, *program], cwd=tmp_path, env=environment)
    assert b"??" in output
    with closing(sqlite3.connect(tmp_path / "runs" / "mlflow.db")) as database:
        assert ("等权", "FINISHED") in database.execute("select name, status from runs").fetchall()


def test_check_needs_no_right_to_write(tmp_path):
    config = quick_study(tmp_path)
    with host("read-only") as machine:
        machine.run("mount", "--bind", "-o", "ro", tmp_path, tmp_path)
        out = tmp_path / "runs" / "run"
        output = processes.halfwidth("check", config, "--out", out, prefix=machine.prefix)
    assert "The panel was not cached" in output
    assert "The test covers 24 months" in output


def test_native_windows_gets_one_line_that_points_to_wsl(monkeypatch, capsys):
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(sys, "argv", ["halfwidth", "demo"])
    with pytest.raises(SystemExit) as stop:
        main()
    [line] = capsys.readouterr().err.splitlines()
    assert (stop.value.code, "WSL" in line) == (1, True)
