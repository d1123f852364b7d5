import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.forecast.engine.select import select_engine
from halfwidth.pipeline.study import prepare
from halfwidth.workflows.bench.simulate import Simulation
from halfwidth.workflows.bench.solver import bench_solver
from halfwidth.workflows.bench.training import WIDTHS, bench_training, flops_in_a_row
from halfwidth.workflows.bench.whole_runs import measure_command


def test_a_simulated_panel_has_its_size_repeats_and_is_ready_to_run(tmp_path):
    simulation = Simulation(assets=40, months=100, characteristics=5)
    config = simulation.write(tmp_path / "one")
    simulation.write(tmp_path / "two")
    frame, again = (pl.read_parquet(tmp_path / name / "panel.parquet") for name in ("one", "two"))
    assert_frame_equal(frame, again)
    assert frame.shape == (4000, 9)
    assert frame["asset"].n_unique() > 40

    study = prepare(load_config(config), None)
    panel, known = study.dataset.panel, np.isfinite(study.dataset.panel.target)
    assert len(study.forecasts.months) == 58
    assert np.corrcoef(panel.ranks[known][:, 2], panel.target[known])[0, 1] > 0
    with pytest.raises(InputError, match="--overwrite"):
        simulation.write(tmp_path / "one")
    with pytest.raises(InputError, match="is a file"):
        simulation.write(config)
    with pytest.raises(InputError, match="--months"):
        Simulation(months=3)


def test_the_default_simulation_has_the_paper_s_size_and_schedule():
    assert round(Simulation().assets * Simulation().months, -4) == 3_000_000
    assert Simulation()._config()["schedule"] == {"first_test": "1983-01", "validation_months": 120}
    assert flops_in_a_row(WIDTHS) == 19_632


def test_each_benchmark_is_measured_beside_its_baseline():
    training = bench_training(rows=2000, rounds=1)
    kernel = {select_engine(precision="float32").name} - {select_engine().name}
    assert {each.baseline for each in training} == {"torch loop", "best matrix product", *kernel}
    assert all(0 < each.ratio < np.inf for each in training)
    speed, gap = bench_solver(None, assets=60, rounds=1)
    assert speed.ratio > 0
    assert gap.value <= 1e-8


def test_a_command_that_fails_is_not_timed():
    assert measure_command(["--help"]).seconds > 0
    with pytest.raises(HalfwidthError, match=r"absent\.yaml"):
        measure_command(["run", "absent.yaml"])
