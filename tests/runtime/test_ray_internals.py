"""Ray's private names stay in one module, which refuses a Ray that it does not fit."""

import ast
import re
from pathlib import Path

import pytest

from halfwidth.core.errors import InputError
from halfwidth.runtime import ray_internals
from halfwidth.runtime.local import LocalRay

ROOT = Path(__file__).parents[2]
PRIVATE = re.compile(r"ray(\.\w+)*\.(_(?!_)|experimental|scripts)[\w.]*")


def private_names(source):
    """In imports, attributes, strings and the options of calls, whatever Ray is imported as."""
    nodes, names, aliases = list(ast.walk(ast.parse(source))), set(), {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names |= {start + alias.name for alias in node.names}
            aliases |= {alias.asname or alias.name: start + alias.name for alias in node.names}

    def in_full(node):
        first, dot, rest = ast.unparse(node).replace("()", "").partition(".")
        return aliases.get(first, first) + dot + rest

    for node in nodes:
        if isinstance(node, ast.Attribute):
            names.add(in_full(node))
        elif isinstance(node, ast.Call):
            names |= {f"{in_full(node.func)}.{keyword.arg}" for keyword in node.keywords}
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            names.add(node.value)
    return set(filter(PRIVATE.fullmatch, names))


@pytest.mark.parametrize(
    "source",
    [
        "import ray._private.node",
        "from ray import _raylet",
        "from ray.experimental import internal_kv",
        "import ray as r; r._private.worker",
        "from ray import util; util._hidden()",
        "import ray; ray.init(_temp_dir='')",
        "import ray; ray.get_runtime_context()._worker",
        "import_module('ray._common.utils')",
    ],
)
def test_a_private_name_is_seen(source):
    assert private_names(source)


def test_no_other_module_uses_a_private_name_of_rays():
    folders = ("platform", "strategies", "jobs", "infra", "scripts")
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    users = {
        path.relative_to(ROOT).as_posix(): names
        for path in paths
        if re.search(r"\bray\b", source := path.read_text()) and (names := private_names(source))
    }
    assert list(users) == ["platform/halfwidth/runtime/ray_internals.py"], users


def test_a_driver_on_a_ray_that_lacks_a_name_says_what_to_install(monkeypatch):
    monkeypatch.delattr("ray._private.ray_constants.ENABLE_RAY_CLUSTER")
    with (
        pytest.raises(InputError, match=r"no \S+ENABLE_RAY_CLUSTER.*pip install 'ray\[default]>="),
        ray_internals.no_address_search(),
    ):
        pass


def test_a_head_on_a_ray_that_lacks_a_name_says_what_to_install(monkeypatch, tmp_path):
    change = "from ray._private.node import Node; del Node.start_log_monitor"
    (tmp_path / "sitecustomize.py").write_text(change)
    monkeypatch.syspath_prepend(tmp_path)
    local = LocalRay(1)
    try:
        with pytest.raises(InputError, match=r"does not fit Ray .*start_log_monitor.*pip install"):
            local.address()
    finally:
        local.stop()
