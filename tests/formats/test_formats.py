"""Each folder here was written by a release, and must never be changed or made again.

``report.html`` is left out for its size. A new format adds a folder and keeps the old ones.
"""

import csv
import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from halfwidth import open_run
from halfwidth.config.loading.load import load_config
from halfwidth.report.rewrite import rewrite_report
from halfwidth.runs.folder import FORMAT_VERSION
from halfwidth.runs.manifest import config_hash
from support.runs import run_in_process


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, tmp_path):
    folder = shutil.copytree(Path(__file__).parent / f"v{request.param}", tmp_path / "stored")
    results = open_run(folder / "run")
    assert results.manifest["format_version"] == request.param
    return results


def test_every_table_opens_with_the_numbers_that_were_written(stored):
    for path in stored.folder.glob("*.parquet"):
        assert stored.table(path.stem).height == pl.read_parquet(path).height
    with (stored.folder / "metrics.csv").open(encoding="utf-8-sig") as file:
        written = {row["strategy"]: float(row["sharpe"]) for row in csv.DictReader(file)}
    assert dict(stored.metrics["strategy", "sharpe"].rows()) == pytest.approx(written)


def test_its_refits_still_give_portfolio_intervals(stored):
    row = stored.returns.filter(strategy="MVE").row(-1, named=True)
    held = stored.weights.filter(strategy="MVE", month=row["month"])
    interval = stored.interval(row["month"], dict(held["asset", "weight"].rows()))
    assert interval["upper"] == pytest.approx(row["expected_upper"])


def test_its_report_can_be_made_again(stored):
    rewrite_report(stored)
    assert "UA 50" in (stored.folder / "report.html").read_text("utf-8")


def test_its_configs_load_and_run(stored):
    resolved = load_config(stored.manifest["config"])
    assert config_hash(resolved) == stored.manifest["config_hash"]
    again = run_in_process(stored.folder.parent / "config.yaml", stored.folder.parent / "again")
    assert again.returns["strategy", "month"].equals(stored.returns["strategy", "month"])
    equal, stored_equal = (each.returns.filter(strategy="EW")["net"] for each in (again, stored))
    assert equal.to_list() == pytest.approx(stored_equal.to_list())


def test_the_plugins_of_the_first_manual_give_the_results_that_they_gave(tmp_path):
    folder = Path(__file__).parent / "v1" / "plugins"
    again = run_in_process(folder / "config.yaml", tmp_path / "again")
    for name in ("weights", "returns"):
        stored = pl.read_parquet(folder / f"{name}.parquet")
        assert_frame_equal(again.table(name)[stored.columns], stored, rel_tol=1e-9, abs_tol=1e-12)
