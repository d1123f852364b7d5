"""The shell steps of docs/plugins.md, through the real command, Ray and MLflow."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from mlflow import MlflowClient

import halfwidth
from halfwidth.config.loading.load import load_config
from halfwidth.workflows.backtest import run_backtest
from support.runs import IN_PROCESS
from support.studies import small_config, write_study

PAGE = Path(__file__).parents[2] / "docs" / "plugins.md"


@pytest.mark.slow
def test_a_new_strategy_runs_on_a_finished_runs_forecasts_and_reaches_mlflow(tmp_path):
    # A small study stands in for the demo, whose config also ends with its strategies.
    runs = tmp_path / "runs"
    config = write_study(runs / "demo-inputs").with_name("demo.yaml")
    sections = {key: value for key, value in small_config().items() if key != "strategies"}
    config.write_text(yaml.safe_dump(sections) + "strategies:\n  - {name: EW, use: ew}\n")
    run_backtest(load_config(config), runs / "demo", cluster=IN_PROCESS, track=False, quiet=True)

    steps = "".join(re.findall(r"```sh\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)).splitlines()
    script = "\n".join(step for step in steps if step not in ("halfwidth demo", "halfwidth ui"))
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=os.environ | path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr

    results = halfwidth.open_run(runs / "mine")
    assert set(results.table("units")["stage"]) == {"Portfolios"}
    client = MlflowClient(f"sqlite:///{runs / 'mlflow.db'}")
    experiments = [each.experiment_id for each in client.search_experiments()]
    (child,) = client.search_runs(experiments, "attributes.run_name = 'Lower bound'")
    assert child.data.metrics["sharpe"] == pytest.approx(results.metrics["sharpe"][-1], rel=1e-5)
    assert client.get_run(child.data.tags["mlflow.parentRunId"]).info.run_name == "mine"
