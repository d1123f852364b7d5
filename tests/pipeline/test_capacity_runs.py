"""Capacity and the index in whole runs. The reference is another run at the other capital."""

from pathlib import Path

import polars as pl
import pytest

from halfwidth.tracking.backtest import describe_run
from halfwidth.workflows.sweep.grid import parse_grid
from halfwidth.workflows.sweep.runner import run_sweep
from support.runs import IN_PROCESS, run_in_process
from support.studies import small_frame, write_study

_TIMID = """
from halfwidth import Strategy


class Timid(Strategy):
    def weights(self, view):
        if view.track_record["impact_cost"].sum() > 0.05:
            raise ValueError("too dear")
        return view.forecast / abs(view.forecast).sum()
"""
CAPITALS = [1e4, 1e6, 1e8, 1e10]
AWARE = {"name": "Aware", "use": "mve", "cost_aware": True}


def write(folder, *strategies, frame=None, **evaluation):
    frame = (small_frame() if frame is None else frame).with_columns(
        volume=1e8 * pl.col("size"), equal=1.0
    )
    return write_study(
        folder,
        frame,
        data={"keep": ["volume", "equal"]},
        model={"kind": "ridge"},
        intervals={"method": "analytic"},
        costs={"trade_bps": 1, "impact": {"capital": 1e6, "volume": "volume"}},
        strategies=[{"name": "EW", "use": "ew"}, {"name": "MVE", "use": "mve"}, *strategies],
        evaluation={"replicates": 199, "index": {"weights": "equal"}, **evaluation},
    )


def test_each_row_is_what_a_run_at_that_capital_earns(tmp_path):
    config = write(tmp_path, AWARE, capacity={"capitals": CAPITALS, "reoptimise": True})
    run = run_in_process(config, tmp_path / "runs" / "one")
    table = run.table("capacity")
    assert table.filter("reoptimised")["strategy"].to_list() == ["Aware"] * 4

    keys = "evaluation.capacity.reoptimise=false", "costs.impact.capital=1e8"
    larger = run_in_process(config, tmp_path / "elsewhere" / "larger", *keys)
    for column in ("mean", "sharpe", "gross_mean"):
        expected = larger.metrics[column].to_list()
        assert table.filter(capital=1e8)[column].to_list() == pytest.approx(expected)
    fixed = larger.table("capacity")
    assert not fixed["reoptimised"].any()
    assert fixed.filter(strategy="Aware")["gross_mean"].n_unique() == 1
    assert table.filter(strategy="Aware")["gross_mean"].n_unique() == 4

    capacity = run.metrics.filter(strategy="MVE")["capacity"].item()
    full = run_in_process(
        config, tmp_path / "runs" / "full", keys[0], f"costs.impact.capital={capacity}"
    )
    mean, gross = full.metrics.filter(strategy="MVE").select("mean", "gross_mean").row(0)
    assert mean == pytest.approx(gross / 2)


@pytest.mark.parametrize(
    "keys", [{"cost_aware": True}, {"constraints": {"max_participation": 0.1}}]
)
def test_the_gross_mean_to_halve_is_that_without_impact_whatever_the_capitals(tmp_path, keys):
    rule = {"name": "Slow", "use": "mve", **keys}
    config = write(tmp_path, rule, capacity={"capitals": [1e10], "reoptimise": True})
    run = run_in_process(config, tmp_path / "runs" / "one", "costs.trade_bps=0")
    free = run.metrics.filter(strategy="MVE")["gross_mean"].item()
    row = run.table("capacity").filter(strategy="Slow").row(0, named=True)
    assert row["gross_mean"] < free / 2
    assert row["gross_without_impact"] == pytest.approx(free, rel=1e-4)
    assert run.metrics.filter(strategy="Slow")["capacity"].item() is None
    said = "\n".join(each["message"] for each in run.manifest["findings"])
    assert "is gone already at 10,000,000,000" in said


def test_a_failure_at_another_capital_loses_only_that_row(tmp_path):
    timid = {"name": "Timid", "use": "timid.py:Timid"}
    config = write(tmp_path, timid, capacity={"capitals": [1e4, 1e12, 1e13], "reoptimise": True})
    (tmp_path / "timid.py").write_text(_TIMID)
    run = run_in_process(config, tmp_path / "runs" / "one", "costs.impact.capital=1e4")
    assert not run.failures
    rows = run.table("capacity").filter(strategy="Timid")
    assert rows["mean"].is_null().to_list() == [False, True, True]
    said = "\n".join(each["message"] for each in run.manifest["findings"])
    assert "1,000,000,000,000; 10,000,000,000,000: Timid has no figures, as it failed" in said


def test_a_warning_of_the_run_is_not_repeated_for_each_capital(tmp_path):
    frame = small_frame()
    twin = frame.filter(asset="A001").with_columns(asset=pl.lit("TWIN"))
    capacity = {"capitals": [1e4], "reoptimise": True}
    config = write(tmp_path, AWARE, frame=pl.concat([frame, twin]), capacity=capacity)
    findings = run_in_process(config, tmp_path / "runs" / "one").manifest["findings"]
    (topic,) = (each["topic"] for each in findings if "free of risk" in each["message"])
    assert topic == "strategies"


def test_the_index_and_capacity_reach_a_sweep_and_mlflow(tmp_path, capsys):
    config, out = write(tmp_path, benchmark="index"), tmp_path / "runs" / "grid"
    grid = parse_grid(["costs.impact.capital=1e4,1e6"])
    run_sweep(config, grid, out, cluster=IN_PROCESS, track=False)
    assert "for the benchmark, index" in capsys.readouterr().out
    summary = pl.read_csv(out / "sweep.csv").filter(strategy="MVE")
    assert summary["impact_cost"][1] == pytest.approx(10 * summary["impact_cost"][0])
    assert summary["capacity"][1] == pytest.approx(summary["capacity"][0])

    run = run_in_process(config, tmp_path / "runs" / "one")
    index = run.table("index")["return"]
    assert index.to_list() == pytest.approx(run.returns.filter(strategy="EW")["gross"].to_list())
    search = pl.read_csv(out / "spa.csv").tail(2)
    assert search["spa_p_value"].count() == 2
    assert search["benchmark_sharpe"][0] == pytest.approx(index.mean() / index.std() * 12**0.5)
    differences = run.table("sharpe_tests")["difference"].to_list()
    assert search["difference"].to_list() == pytest.approx(differences)

    record = describe_run(run)
    assert {"capacity.csv", "index.csv"} <= {Path(file).name for file in record.artifacts}
    logged = record.children[1].metrics
    for key in ("impact_cost", "capacity", "tracking_error", "information_ratio", "beta"):
        assert logged[key] == pytest.approx(summary[key][1], rel=1e-5)
