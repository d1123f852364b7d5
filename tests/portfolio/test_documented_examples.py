"""The examples of the pages on strategies and their parts, taken from the pages themselves."""

import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml

from halfwidth import Constraints
from halfwidth.core.plugins import Plugin, registered
from halfwidth.portfolio.parameters import fields_of
from halfwidth.workflows.strategies.scaffold import write_strategy
from support.markets import Stage, factor_returns, make_panel, weight_matrix, with_columns
from support.runs import run_in_process
from support.studies import small_frame

DOCS = Path(__file__).parents[2] / "docs"


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def test_the_first_example_is_what_new_strategy_writes_and_passes_the_last(tmp_path):
    first, *_, check = examples("plugins.md", "python")
    assert write_strategy("lower_bound", tmp_path).strategy.read_text() == first
    assert len(first.splitlines()) <= 15
    assert subprocess.run([sys.executable, "-c", check], cwd=tmp_path).returncode == 0


def test_both_strategies_run(tmp_path):
    for number, source in enumerate(examples("plugins.md", "python")[:2]):
        (tmp_path / f"{number}.py").write_text(source)
    uses = {"LowerBound": f"{tmp_path}/0.py:LowerBound", "Gradual": f"{tmp_path}/1.py:Gradual"}
    output = Stage(tmp_path).run({name: {"use": use} for name, use in uses.items()})
    assert not output.failures
    assert set(output.returns.filter(strategy="LowerBound")["held"]) == {10}
    invested = output.returns.filter(strategy="Gradual")["long_exposure"]
    assert 0 < invested[0] <= 0.5 + 1e-9
    assert invested[0] < invested.max() <= 1 + 1e-9


def test_the_rules_that_read_columns_and_keep_state_run_on_the_pages_config(tmp_path):
    _, _, best, patient, _ = examples("plugins.md", "python")
    (tmp_path / "best.py").write_text(best)
    (tmp_path / "patient.py").write_text(patient)
    entry = '  - {name: Patient, use: "patient.py:Patient"}\n'
    (tmp_path / "config.yaml").write_text(examples("plugins.md", "yaml")[0] + entry)
    frame = small_frame().with_columns(industry="I" + pl.col("asset").str.tail(1), price=6.0)
    frame.write_parquet(tmp_path / "panel.parquet")
    results = run_in_process(tmp_path / "config.yaml", tmp_path / "run", "model.kind=fourier")
    assert not results.failures
    bought = results.weights.filter(pl.col("month").dt.month() % 6 == 1, strategy="Best of each")
    industries = bought.join(frame.unique("asset"), on="asset")["month", "industry"]
    assert industries.height > 20
    assert industries.is_unique().all()
    exposures = results.returns.filter(strategy="Patient")["long_exposure"]
    assert set(exposures.round(9)) == {0.5, 1.0}


def test_the_universe_and_the_risk_and_cost_models_run(tmp_path):
    _, universe = map(yaml.safe_load, examples("strategies.md", "yaml"))
    characteristics, shrunk = map(yaml.safe_load, examples("risk.md", "yaml"))
    costs = yaml.safe_load(examples("costs.md", "yaml")[-1])
    for name, page in {"risk": "risk.md", "ticks": "costs.md"}.items():
        (tmp_path / f"{name}.py").write_text(*examples(page, "python"))
    columns = {"price": np.arange(1.0, 13), "in_index": 1, "industry": ["Banks", "Util"] * 6}
    stage = Stage(tmp_path, with_columns(make_panel(factor_returns(66, 12), size=1.0), **columns))
    sections = universe | {"costs": costs["costs"] | {"use": f"{tmp_path}/ticks.py:Ticks"}}
    for risk in (
        characteristics["covariance"],
        shrunk["covariance"] | {"window_months": 36},
        {"use": f"{tmp_path}/risk.py:Recent"},
    ):
        output = stage.run({"S": {"use": "mve", "universe": "index"}}, covariance=risk, **sections)
        first = output.weights.filter(month=output.returns["month"][0])["weight"].to_numpy()
        two_cents = np.abs(first) @ (0.02 / np.arange(5, 13))
        assert output.returns["trading_cost"][0] == pytest.approx(two_cents)


def test_the_config_runs(tmp_path):
    sections = yaml.safe_load(examples("strategies.md", "yaml")[0].replace("240", "36"))
    strategies = {entry["name"]: entry for entry in sections.pop("strategies")}
    output = Stage(tmp_path, make_panel(factor_returns(66, 12), size=1.0)).run(
        strategies, **sections
    )
    assert set(output.returns["strategy"]) == set(strategies)
    assert output.weights.filter(strategy="Tradable")["weight"].max() == 0.05


def test_the_constraints_run_and_are_all_documented(tmp_path):
    sections = yaml.safe_load(*examples("constraints.md", "yaml"))
    columns = {"industry": ["Banks", "Util"] * 6, "index_weight": np.arange(1.0, 13)}
    stage = Stage(tmp_path, with_columns(make_panel(factor_returns(66, 12)), **columns))
    output = stage.run({entry["name"]: entry for entry in sections["strategies"]})
    banks = np.arange(12) % 2 == 0
    assert np.abs(weight_matrix(output, "Market neutral", stage) @ banks).max() < 1e-9
    active = weight_matrix(output, "Enhanced index", stage) @ banks - 36 / 78
    assert np.abs(active).max() == pytest.approx(0.02)
    page = (DOCS / "constraints.md").read_text("utf-8")
    assert [each.name for each in fields(Constraints) if f"| `{each.name}` |" not in page] == []


@pytest.mark.parametrize("use", registered("halfwidth.strategies"))
def test_every_rule_and_parameter_is_documented(use):
    page = (DOCS / "strategies.md").read_text("utf-8")
    parameters = fields_of(Plugin.find(use, "halfwidth.strategies").load())
    assert [name for name in (use, *parameters) if f"`{name}`" not in page] == []
