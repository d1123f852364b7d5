"""Each stage imports nothing from a later one, and the mathematics neither Ray nor MLflow."""

import ast
from pathlib import Path

import pytest

import halfwidth

ROOT = Path(__file__).parents[1]
STAGES = ["data", "forecast", "portfolio", "evaluate", "stages", "report", "tracking"]


def imports(folder):
    found = set()
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                found.add(node.module)
    assert found
    return found


@pytest.mark.parametrize("stage", STAGES[:-2])
def test_a_stage_knows_nothing_of_later_ones(stage):
    later = [f"halfwidth.{name}." for name in STAGES[STAGES.index(stage) + 1 :]]
    found = imports(ROOT / "platform" / "halfwidth" / stage)
    assert not {name for name in found if f"{name}.".startswith((*later, "ray.", "mlflow."))}


def test_the_built_in_strategies_use_the_public_api_alone():
    assert not {name for name in imports(ROOT / "strategies") if name.startswith("halfwidth.")}
    assert all(getattr(halfwidth, name).__doc__ for name in halfwidth.__all__)
