"""The examples in docs/plugins.md and docs/strategies.md, taken from the pages themselves."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from halfwidth.core.plugins import Plugin, registered
from halfwidth.portfolio.parameters import fields_of
from halfwidth.workflows.strategies.scaffold import write_strategy
from support.markets import Stage, factor_returns, make_panel

DOCS = Path(__file__).parents[2] / "docs"


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def test_the_first_example_is_what_new_strategy_writes_and_passes_the_last(tmp_path):
    first, _, check = examples("plugins.md", "python")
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


def test_the_config_runs(tmp_path):
    sections = yaml.safe_load(examples("strategies.md", "yaml")[0].replace("240", "36"))
    strategies = {entry["name"]: entry for entry in sections.pop("strategies")}
    output = Stage(tmp_path, make_panel(factor_returns(66, 12), size=1.0)).run(
        strategies, **sections
    )
    assert set(output.returns["strategy"]) == set(strategies)
    assert output.weights.filter(strategy="Tradable")["weight"].max() == 0.05


@pytest.mark.parametrize("use", registered("halfwidth.strategies"))
def test_every_rule_and_parameter_is_documented(use):
    page = (DOCS / "strategies.md").read_text("utf-8")
    fields = fields_of(Plugin.find(use, "halfwidth.strategies").load())
    assert [name for name in (use, *fields) if f"`{name}`" not in page] == []
