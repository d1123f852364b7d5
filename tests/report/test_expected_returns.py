"""The calibrated figure leads wherever an expected return is shown, for older folders too."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from rich.console import Console

from halfwidth import open_run
from halfwidth.portfolio.calibrated import CALIBRATED
from halfwidth.report.rewrite import rewrite_report
from halfwidth.report.terminal import print_results
from halfwidth.report.verdict import verdict
from halfwidth.tracking.backtest import describe_run
from support.finished_run import make_ledger, write_finished_run

NOISE = np.random.default_rng(0).normal(0, 0.03, 120)
NOISE -= NOISE.mean()


def run_with(folder, **columns):
    def edit(tables):
        band = {"expected": 0.04, "expected_lower": 0.03, "expected_upper": 0.05}
        tables["returns"] = make_ledger("MVE", 0.02 + NOISE, **band).with_columns(**columns)

    return write_finished_run(folder, {"MVE": "mve"}, 120, edit=edit, report=False)


def point_of(results):
    return next(p for p in verdict(results)[1].points if p.heading == "Expected return")


def test_the_terminal_latex_and_verdict_give_it_before_the_raw_one(tmp_path):
    results = run_with(tmp_path)
    figure = f"{100 * results.returns['calibrated'].mean():.2f}"
    console = Console(width=80, file=io.StringIO())
    print_results(results, console)
    latex, point = (tmp_path / "tables" / "calibration.tex").read_text("utf-8"), point_of(results)
    for text in (console.file.getvalue(), latex, point.text):
        assert text.index(figure) < text.index("4.00")
    assert "No strategy missed its calibrated figure" in point.text
    assert "MVE missed the raw one" in point.text
    assert not point.alert


def test_the_verdict_warns_when_even_it_is_missed(tmp_path):
    point = point_of(run_with(tmp_path, calibrated=0.035))
    assert point.alert
    assert "MVE missed even the calibrated figure" in point.text


def test_months_without_a_forecast_are_said_to_be_left_out(tmp_path):
    known = pl.when(pl.int_range(pl.len()) >= 20).then("expected")
    for name, columns in {"whole": {}, "part": {"expected": known}}.items():
        console = Console(width=400, file=io.StringIO())
        print_results(run_with(tmp_path / name, **columns), console)
        latex = (tmp_path / name / "tables" / "calibration.tex").read_text("utf-8")
        for text in (console.file.getvalue(), latex):
            assert ("are left out" in text) == (name == "part")


def test_the_page_gives_the_lags_and_the_target_where_the_run_has_them(tmp_path):
    results = run_with(tmp_path)
    page = rewrite_report(results).read_text("utf-8")
    assert "(target: within_month)" in page
    assert ">Lags<" not in page
    refits = results.table("refits").with_columns(bartlett_lags=3)
    refits.write_parquet(tmp_path / "refits.parquet")
    del results.manifest["config"]["model"]["target"]
    page = rewrite_report(results).read_text("utf-8")
    assert "(target: pooled)" in page
    assert ">Lags<" in page


def test_mlflow_gets_the_means_and_the_months(tmp_path):
    results = run_with(tmp_path)
    (child,) = describe_run(results).children
    for column in (*CALIBRATED, "expected"):
        assert child.metrics[column] == pytest.approx(results.returns[column].mean(), rel=1e-5)
        times, values = zip(*child.series[f"monthly/{column}"], strict=True)
        assert list(values) == results.returns[column].to_list()
        assert list(times) == [time for time, _ in child.series["wealth"][1:]]
    assert child.metrics["expected_t_stat"] < -2.5 < child.metrics["calibrated_t_stat"]


def test_a_ledger_without_it_is_reported_as_one_with_it(tmp_path):
    results = run_with(tmp_path)
    page = rewrite_report(results).read_bytes()
    results.returns.drop(CALIBRATED).write_parquet(tmp_path / "returns.parquet")
    old = results.table("calibration")[:, :7].with_columns(outside_band=False)
    old.write_parquet(tmp_path / "calibration.parquet")
    stale = {"level": "warning", "topic": "expected returns", "message": "Of another table."}
    others = [each for each in results.manifest["findings"] if each["topic"] != stale["topic"]]
    manifest = results.manifest | {"findings": [stale, *others]}
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    assert rewrite_report(open_run(tmp_path)).read_bytes() == page


def test_the_first_releases_folder_gains_it_in_its_exports_but_not_in_mlflow(tmp_path):
    source = Path(__file__).parents[1] / "formats" / "v1" / "run"
    results = open_run(shutil.copytree(source, tmp_path / "run"))
    rewrite_report(results)
    table = pl.read_csv(results.folder / "tables" / "calibration.csv")
    stored = results.table("calibration")["strategy", "expected", "expected_lower", "realised"]
    assert_frame_equal(table[stored.columns], stored)
    assert table["calibrated"].is_finite().all()
    # It earned -1.19% against a band from -0.60%, and the folder says that it was not outside.
    assert table.filter(strategy="EW")["outside_band"].item()
    child = describe_run(results).children[0]
    assert list(child.series) == ["wealth"]
    assert "expected" not in child.metrics
