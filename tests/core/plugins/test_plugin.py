"""What a plugin may import, and that its version and its loaded code follow all of it."""

import pickle
import shutil
import subprocess
import sys
from importlib import import_module

import cloudpickle
import pytest

from halfwidth.core.errors import InputError
from halfwidth.core.plugins import Plugin

# Each reaches K in its own way; ``params.py`` stands for the file that holds it.
WAYS = {
    "plain": ("import params\ndef k(): return params.K", "params.py"),
    "from": ("from params import K\ndef k(): return K", "params.py"),
    "in a function": ("def k():\n import params as p\n return p.K", "params.py"),
    "relative": ("from . import params\ndef k(): return params.K", "params.py"),
    "through another": ("from chain import K\ndef k(): return K", "params.py"),
    "dotted": ("import kit.params\ndef k(): return kit.params.K", "kit/params.py"),
    "a package's own": ("from kit.deep import K\ndef k(): return K", "kit/params.py"),
    "star": ("from kit import *\ndef k(): return params.K", "kit/params.py"),
    "no __init__": ("from bare import params\ndef k(): return params.K", "bare/params.py"),
    "__import__": ("def k(): return __import__('params').K", "params.py"),
    "importlib": (
        "import importlib.util\ndef k(): return importlib.import_module('params').K",
        "params.py",
    ),
    "partly computed": (
        "from importlib import import_module as get\ndef k(n='params'): return get(f'kit.{n}').K",
        "kit/params.py",
    ),
    "computed": (
        "import importlib\ndef k(n='params'): return importlib.import_module(n).K",
        "params.py",
    ),
    "its folder on sys.path": (
        "import os, sys\nsys.path.insert(0, os.path.dirname(__file__))\nimport params\n"
        "def k(): return params.K",
        "params.py",
    ),
}
OTHERS = {
    "chain.py": "from params import K",
    "kit/__init__.py": "__all__ = ['params']",
    "kit/deep.py": "from .params import K",
}


@pytest.fixture(autouse=True)
def _own_imports(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    yield
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text + "\n")


def find(folder, files, name="k"):
    write(folder, files)
    return Plugin.find(f"{folder / 'mine.py'}:{name}")


def in_a_new_process(plugin, code, path=()):
    script = f"import pickle, sys; sys.path += {list(map(str, path))}\n"
    script += f"plugin = pickle.load(sys.stdin.buffer)\n{code}"
    done = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(plugin), capture_output=True
    )
    return done.stdout if done.returncode == 0 else done.stderr


@pytest.mark.parametrize("way", WAYS)
def test_a_neighbour_travels_and_an_edit_is_never_stale(tmp_path, way):
    text, file = WAYS[way]
    before = find(tmp_path, OTHERS | {"mine.py": text, file: "K = 2"})
    assert before.load()() == 2
    after = find(tmp_path, {file: "K = 6"})
    assert after.version != before.version
    assert str(tmp_path / file) in after.files
    shutil.rmtree(tmp_path)
    assert (after.load()(), before.load()()) == (6, 2)
    assert "params" not in sys.modules


def test_the_version_ignores_the_folder_and_what_is_not_imported(tmp_path):
    files = {"mine.py": WAYS["plain"][0], "params.py": "K = 2"}
    here = find(tmp_path / "a", files | {"unused.py": "X = 1"})
    assert here.version == find(tmp_path / "b", files).version
    assert here.findings(strict=False) == []


def test_two_plugins_each_have_their_own_helper(tmp_path):
    text = WAYS["in a function"][0]
    one, two = (find(tmp_path / f"{k}", {"mine.py": text, "params.py": f"K = {k}"}) for k in (1, 2))
    sys.path.insert(0, str(tmp_path / "1"))
    first, second = one.load(), two.load()
    assert [first(), second(), first()] == [1, 2, 1]


def test_a_neighbour_hides_no_library_and_may_import_the_plugin(tmp_path):
    files = dict.fromkeys(("random.py", "numpy.py"), "raise ValueError") | {
        "mine.py": "import numpy, random\ndef k():\n import back\n return back.mine.k",
        "back.py": "import mine",
    }
    loaded = find(tmp_path, files).load()
    assert loaded() is loaded


def test_objects_pass_between_processes_by_reference(tmp_path):
    files = {
        "mine.py": "def make():\n from kit.state import State\n return State()",
        "kit/state.py": "class State:\n def k(self): return 'long' + ' body'",
    }
    plugin = find(tmp_path, files, "make")
    shutil.rmtree(tmp_path)
    code = "import cloudpickle; sys.stdout.buffer.write(cloudpickle.dumps(plugin.load()()))"
    theirs = in_a_new_process(plugin, code)
    make = plugin.load()
    assert pickle.loads(theirs).k() == "long body"
    assert cloudpickle.dumps(make()) == theirs
    assert b"long body" not in theirs


@pytest.mark.parametrize("use", ["mine.py:k", "house.rule:k"])
@pytest.mark.parametrize("imported_before", [False, True])
def test_a_module_on_the_path_is_never_stale(tmp_path, monkeypatch, use, imported_before):
    library, text = tmp_path / "library", "from house.chain import K\ndef k(): return K"
    files = {"__init__.py": "", "rule.py": text, "chain.py": "from .params import K"}
    write(library / "house", files | {"params.py": "K = 1"})
    write(tmp_path, {"mine.py": text})
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(library)
    if imported_before:
        import_module("house.rule")
    versions = set()
    for k in (2, 6, 7):
        write(library, {"house/params.py": f"K = {k}"})
        plugin = Plugin.find(use)
        assert plugin.load()() == k
        assert plugin.load() is Plugin.find(use).load()
        versions.add(plugin.version)
    assert len(versions) == 3


def test_a_module_found_by_changing_sys_path_is_never_stale(tmp_path):
    text = f"import sys\nsys.path.append({str(tmp_path / 'far')!r})\n{WAYS['from'][0]}"
    versions = set()
    for k in (2, 6):
        plugin = find(tmp_path, {"mine.py": text, "far/params.py": f"K = {k}"})
        assert (plugin.load()(), plugin.findings(strict=False)) == (k, [])
        versions.add(plugin.version)
    assert len(versions) == 2


def test_a_node_with_another_copy_of_a_module_refuses(tmp_path, monkeypatch):
    write(tmp_path, {"driver/params.py": "K = 2", "node/params.py": "K = 6"})
    monkeypatch.syspath_prepend(tmp_path / "driver")
    plugin, code = find(tmp_path, {"mine.py": WAYS["plain"][0]}), "print(plugin.load()())"
    assert in_a_new_process(plugin, code, [tmp_path / "driver"]) == b"2\n"
    assert b"give every node the same file" in in_a_new_process(plugin, code, [tmp_path / "node"])


@pytest.mark.parametrize("use", ["mine.py:k", "house:k"])
def test_an_installed_package_counts_by_its_version_and_build(tmp_path, monkeypatch, use):
    versions = set()
    write(tmp_path, {"mine.py": "from house import k"})
    monkeypatch.chdir(tmp_path)
    for version, build in (("1", "a"), ("2", "a"), ("2", "b")):
        site = tmp_path / f"{version}{build}" / "site-packages"
        record = f"house/__init__.py,sha256={build},5"
        write(site, {"house/__init__.py": "k = 1", f"house-{version}.dist-info/RECORD": record})
        write(site, {f"house-{version}.dist-info/METADATA": f"Name: house\nVersion: {version}"})
        monkeypatch.syspath_prepend(site)
        versions.add(Plugin.find(use).version)
    assert len(versions) == 3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("import sys; sys.path.append('far'); import params", "changes sys.path, and"),
        ("return __import__(name)", "imports a module whose name is computed"),
        ("return open(name).read()", "reads a file"),
        ("return pd.read_csv(name)", "reads a file"),
    ],
)
def test_what_the_version_cannot_follow_is_said(tmp_path, line, message):
    text = f"def k(name):\n open('log', 'a')\n {line}"
    (finding,) = find(tmp_path, {"mine.py": text}).findings(strict=False)
    assert finding.level == "warning"
    assert finding.message.startswith(f"{tmp_path / 'mine.py'}, line 3, {message}")


@pytest.mark.parametrize(
    ("helper", "message"),
    [
        ("\n1 / 0", r"ZeroDivisionError: .* \(at .*params.py, line 2\)"),
        ("K = = 2", r"SyntaxError: .*params.py, line 1"),
        ("import absent", "No module named 'absent'"),
        ("L = 2", "cannot import name 'K' from 'params'"),
    ],
)
def test_a_broken_neighbour_is_named(tmp_path, helper, message):
    with pytest.raises(InputError, match=message):
        find(tmp_path, {"mine.py": WAYS["from"][0], "params.py": helper}).load()
