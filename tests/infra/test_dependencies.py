"""pyproject.toml names every package that the source imports, with a lower bound."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from halfwidth.runtime.releases import NEWEST, OLDEST
from lowest_versions import lowest_versions, newest_versions

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
REQUIRED = [Requirement(line) for line in PROJECT["project"]["dependencies"]]
# pydantic requires one exact version of its core, so a bound of ours could only conflict.
PART_OF = {"pydantic_core": "pydantic"}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_every_package_that_the_source_imports_is_declared():
    folders = [*PROJECT["tool"]["setuptools"]["packages"]["find"]["where"], "infra"]
    importers = {
        PART_OF.get(module, module): path.relative_to(ROOT)
        for folder in folders
        for path in (ROOT / folder).rglob("*.py")
        for module in imported_by(path)
        if module not in sys.stdlib_module_names and not module.startswith("halfwidth")
    }
    assert {"numpy", "urllib3", "yaml"} < set(importers)
    declared = {canonicalize_name(requirement.name) for requirement in REQUIRED}
    providers = packages_distributions()
    assert {
        module: path
        for module, path in importers.items()
        if declared.isdisjoint(map(canonicalize_name, providers.get(module, [])))
    } == {}


def test_every_dependency_is_pinned_at_its_lower_bound():
    optional = map(Requirement, PROJECT["project"]["optional-dependencies"]["postgres"])
    assert lowest_versions() == {
        requirement.name: bound.version
        for requirement in (*REQUIRED, *optional)
        for bound in requirement.specifier
        if bound.operator in (">=", "~=")
    }


def test_the_newest_ray_and_mlflow_are_the_last_that_are_allowed():
    allowed = {requirement.name: requirement.specifier for requirement in REQUIRED}
    assert newest_versions().keys() == {"mlflow", "ray"}
    for name, pin in newest_versions().items():
        major, minor, _ = pin.split(".")
        assert f"{major}.{minor}.9" in allowed[name]
        assert f"{major}.{int(minor) + 1}" not in allowed[name]


def test_messages_name_the_range_of_ray_that_pip_allows():
    assert lowest_versions()["ray"] == "{}.{}".format(*OLDEST)
    assert newest_versions()["ray"] == "{}.{}.*".format(*NEWEST)


def test_a_dependency_without_a_lower_bound_is_refused(tmp_path):
    path = tmp_path / "pyproject.toml"
    path.write_text('[project]\ndependencies = ["pyarrow<27"]\noptional-dependencies = {}')
    with pytest.raises(SystemExit, match=r"'pyarrow<27' in pyproject\.toml has no lower bound"):
        lowest_versions(path)
