"""A run that clearly cannot fit stops before it trains, and says what takes the memory."""

import numpy as np
import polars as pl
import pytest
import yaml
from typer.testing import CliRunner

import halfwidth
from halfwidth.core.errors import InputError
from halfwidth.runtime import machine
from halfwidth.runtime.cluster import Cluster
from halfwidth.workflows.preflight import memory
from halfwidth.workflows.preflight.memory import Memory, MemoryCheck
from halfwidth_jobs.main import build_app
from support.reading import market_and_returns, panel_of, quick_config, saved, study_of

FRAME = panel_of(market_and_returns(26)[1])


@pytest.fixture(autouse=True)
def _a_machine_of_16_gigabytes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(memory, "usable_memory", lambda: 16e9)


def many_features(folder):
    values = np.random.default_rng(0).random((len(FRAME), 5000), np.float32)
    FRAME.drop("value").hstack(pl.DataFrame(values)).write_parquet(folder / "panel.parquet")
    return folder / "panel.parquet"


@pytest.mark.parametrize("command", [["run"], ["forecast"], ["sweep", "--grid", "seed=1,2"]])
@pytest.mark.slow
def test_each_command_stops_at_once_and_names_the_features(command, tmp_path):
    config = quick_config(many_features(tmp_path), {"intervals": {}}, derive=False)
    saved(tmp_path / "config.yaml", yaml.safe_dump(config))
    with pytest.raises(InputError, match=r"44\.\d GB.*of 5,000 features.*--ignore-memory"):
        CliRunner().invoke(
            build_app(), [*command, "config.yaml", "--workers", "1"], catch_exceptions=False
        )
    assert [path.name for path in (tmp_path / "runs").glob("[!.]*")] == []


def test_a_huge_covariance_is_named_with_its_strategy(tmp_path):
    names = [f"S{at}" for at in range(20_000)]
    path = saved(tmp_path / "x.csv", panel_of(market_and_returns(26, 20_000)[1], names))
    sections = {"covariance": {"window_months": 12}, "strategies": [{"name": "MVE", "use": "mve"}]}
    study = study_of(path, sections, derive=False)
    with pytest.raises(InputError, match="covariance of 20,000 assets in strategy 'MVE'"):
        MemoryCheck(workers=2)(study)
    assert [each.level for each in MemoryCheck(workers=1)(study)] == ["warning"]
    assert MemoryCheck(workers=0)(study) == []  # a cluster's workers are elsewhere


@pytest.mark.slow
def test_given_forecasts_need_no_room_for_standard_errors(tmp_path):
    given = saved(
        tmp_path / "mine.csv", FRAME.select("month", "asset", forecast=pl.col("value") / 99)
    )
    sections = {"forecasts": str(given), "intervals": {}}
    assert Memory.of(study_of(many_features(tmp_path), sections), 2).total < 2e9


def test_the_flag_overrides_the_refusal(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "usable_memory", lambda: 1e8)
    config = quick_config(saved(tmp_path / "x.csv", FRAME))
    with pytest.raises(InputError, match="GB are free"):
        halfwidth.run(config, workers=1, track=False)
    results = halfwidth.run(config, workers=1, track=False, quiet=True, ignore_memory=True)
    assert "memory" in [each["topic"] for each in results.manifest["findings"]]
    assert results.returns.height == 2


@pytest.mark.parametrize(
    ("line", "folder", "limit", "held"),
    [
        ("0::/job/step", "", "memory.max", "anon"),
        ("4:memory:/job/step", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_a_batch_jobs_limit_counts(line, folder, limit, held, tmp_path):
    saved(tmp_path / "proc/self/cgroup", f"{line}\n")
    for group, most in (("job", "4000"), ("job/step", "max")):
        saved(tmp_path / "sys/fs/cgroup" / folder / group / limit, f"{most}\n")
        saved(
            tmp_path / "sys/fs/cgroup" / folder / group / "memory.stat", f"cache 9\n{held} 1000\n"
        )
    assert list(machine._room_in_control_groups(tmp_path)) == [3000]


def test_more_local_workers_than_cores_are_lowered_with_a_warning(capsys):
    cores = machine.usable_cores()
    assert (Cluster(cores).workers, Cluster(500 * cores, "head:6379").workers) == (
        cores,
        500 * cores,
    )
    assert capsys.readouterr().err == ""
    assert Cluster(500 * cores).workers == cores
    assert f"It uses {cores}" in capsys.readouterr().err
