"""No absolute path reaches a report."""

import yaml

import halfwidth
from halfwidth.report.paths import without_folders
from halfwidth.workflows.demo import write_demo
from support.finished_run import write_finished_run
from support.runs import run_in_process
from support.studies import small_frame, write_study

RULES = """
import numpy as np
from halfwidth import Strategy

class Reading(Strategy):
    def weights(self, view):
        return np.loadtxt("/elsewhere/home folder/weights.txt")

class Dividing(Strategy):
    def weights(self, view):
        return 1 / 0
"""


def test_a_run_s_report_names_files_and_no_folder(tmp_path):
    folder = tmp_path / "home folder" / "secret project"
    rules = [{"name": name, "use": f"rules.py:{name}"} for name in ("Reading", "Dividing")]
    config = write_study(
        folder, small_frame().with_columns(unused=1), model={"kind": "ridge"},
        intervals={"method": "analytic"}, strategies=[{"name": "EW", "use": "ew"}, *rules],
    )  # fmt: skip
    (folder / "rules.py").write_text(RULES)
    results = run_in_process(config, tmp_path / "My Runs" / "out")
    assert str(folder) in str(results.failures)
    assert str(folder) in str(results.manifest["findings"])
    for path in (results.folder / "report.html", *(results.folder / "tables").iterdir()):
        text = path.read_text("utf-8")
        for name in ("home folder", "secret project", "My Runs", "elsewhere/", tmp_path.name):
            assert name not in text, path
    assert "(at rules.py, line 11)" in (results.folder / "report.html").read_text("utf-8")


def test_a_sweep_over_files_tells_them_apart_without_their_common_folder(tmp_path, without_ray):
    sections = {
        "model": {"kind": "ridge"},
        "intervals": {"method": "analytic"},
        "strategies": [{"name": "EW", "use": "ew"}, {"name": "Top", "use": "highest_k", "k": 3}],
    }
    configs = [
        write_study(tmp_path / "home folder" / name, small_frame(seed=seed), **sections)
        for seed, name in enumerate(("europe", "japan"))
    ]
    grid = {"data.path": [config.with_name("panel.parquet") for config in configs]}
    swept = halfwidth.sweep(configs[0], grid, tmp_path / "grid", track=False, quiet=True)
    page = (swept.folder / "report.html").read_text("utf-8")
    assert "home folder" not in page
    assert tmp_path.name not in page
    assert ">europe/panel.parquet<" in page
    assert ">japan/panel.parquet<" in page


def test_only_paths_are_cut(tmp_path):
    results = write_finished_run(tmp_path, {"EW": "ew"}, 3, report=False)
    others = "long/short, 1 / 2, 12/31/2020, (a)/b/c, https://example.org/a/b, docs/a/b.md"
    for text, shown in {
        "Reading /srv/x/a.csv: gone. See '/srv/b.csv'.": "Reading a.csv: gone. See 'b.csv'.",
        "/srv/a.csv and /srv/b.csv": "a.csv and b.csv",
        f"/srv/a.csv, {others}": f"a.csv, {others}",
    }.items():
        assert without_folders(text, results) == shown


def test_the_demo_s_inputs_can_be_moved(tmp_path):
    config = write_demo(tmp_path / "here")
    assert str(tmp_path) not in config.read_text()
    data = yaml.safe_load(config.read_text())["data"]
    assert all((config.parent / data[key]).is_file() for key in ("path", "factors", "recessions"))
