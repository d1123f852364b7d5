"""A package imports only from those before it, and the mathematics neither Ray nor MLflow."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import halfwidth
from halfwidth.core.plugins import registered

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "platform" / "halfwidth"
ORDER = [
    "core", "config", "data", "forecast", "portfolio", "evaluate", "runtime", "pipeline", "runs",
    "report", "tracking", "workflows",
]  # fmt: skip
HOMES = {"ray": {"runtime", "workflows"}, "mlflow": {"tracking"}}


def imports(path):
    """Every module that the file names, inside functions too."""
    found = set()
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            found |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return found


def test_every_module_belongs_to_a_package_in_the_order():
    top = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert top == {*ORDER, "__init__.py"}


@pytest.mark.parametrize("package", ORDER)
def test_a_package_knows_nothing_of_later_ones(package):
    allowed = ORDER[: ORDER.index(package) + 1] + [""] * (package == ORDER[-1])
    for path in (PACKAGE / package).rglob("*.py"):
        for name in imports(path):
            library, inner, *_ = [*name.split("."), ""]
            assert library != "halfwidth" or inner in allowed, f"{path} imports {name}"
            assert package in HOMES.get(library, ORDER), f"{path} imports {name}"
            assert library not in ("halfwidth_strategies", "halfwidth_jobs"), path


def test_no_modules_import_each_other():
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.glob("*/**/*.py")
    }
    graph = {module: imports(path) & paths.keys() for module, path in paths.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(paths)


def test_the_tests_mirror_the_packages():
    others = {"formats", "infra", "jobs", "scripts", "strategies"}
    for path in (ROOT / "tests").glob("*/**/test_*.py"):
        folder = path.parent.relative_to(ROOT / "tests")
        assert (PACKAGE / folder).is_dir() or str(folder) in others, path


def test_the_built_in_strategies_use_the_public_api_alone():
    public = {"halfwidth", *(f"halfwidth.{name}" for name in halfwidth.__all__)}
    for path in (ROOT / "strategies").rglob("*.py"):
        assert {name for name in imports(path) if name.split(".")[0] == "halfwidth"} <= public
    assert all(getattr(halfwidth, name).__doc__ for name in halfwidth.__all__)


def test_the_platform_names_no_strategy():
    """Except where it writes a config, as ``demo``, ``init`` and ``bench`` do."""
    names = registered("halfwidth.strategies").keys()
    for path in (p for package in ORDER[:-1] for p in (PACKAGE / package).rglob("*.py")):
        nodes = ast.walk(ast.parse(path.read_bytes()))
        assert not names & {n.value for n in nodes if isinstance(n, ast.Constant)}, path
