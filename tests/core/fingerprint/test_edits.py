"""Which keys an edit of the real package changes."""

import ast

import pytest

from halfwidth.core.fingerprint import code_key, source_key
from halfwidth.data.build import prepare
from halfwidth.data.layouts.dispatch import read_observations
from halfwidth.forecast.engine.select import select_engine
from halfwidth.forecast.fitting import fit_candidates
from halfwidth.forecast.uncertainty.multipliers import monthly_multipliers
from halfwidth.pipeline.portfolios.cache import ARITHMETIC
from support.copies import Copy

FUNCTIONS = {
    "panel": [read_observations, prepare],
    "fit": [fit_candidates, select_engine],
    "bootstrap": [monthly_multipliers],
    "weights": ARITHMETIC,
}
ROOTS = {
    kind: " ".join(f"{each.__module__}.{each.__qualname__}" for each in functions)
    for kind, functions in FUNCTIONS.items()
}
KEYS = {kind: code_key(*functions) for kind, functions in FUNCTIONS.items()}
MULTIPLIERS = "forecast/uncertainty/multipliers.py"


@pytest.fixture
def copy(tmp_path):
    return Copy(tmp_path)


def changed(copy, roots=ROOTS):
    return {kind for kind, key in copy.keys(roots).items() if key != KEYS[kind]}


def reworded(source):
    tree = ast.parse(source)
    for node in ast.walk(tree):
        match node:
            case ast.FunctionDef() | ast.ClassDef() | ast.Module():
                node.body[: bool(ast.get_docstring(node))] = ast.parse("'Reworded.'").body
            case ast.Raise(ast.Call(_, [ast.JoinedStr() | ast.Constant(str())]) as error):
                error.args = [ast.Constant("Reworded.")]
    return f"# A comment.\n{ast.unparse(tree)}"


def test_rewording_reformatting_and_moving_the_whole_package_changes_no_key(copy):
    moves = {"forecast": "prediction", "portfolio.solvers": "solvers", "data.panel": "core.panel"}

    def moved(text):
        for old, new in moves.items():
            for end in ". ":
                text = text.replace(f"halfwidth.{old}{end}", f"halfwidth.{new}{end}")
        return text

    for path in copy.package.rglob("*.py"):
        path.write_text(moved(reworded(path.read_bytes())), "utf-8")
    for path in copy.package.rglob("*.h"):
        path.write_text("/* A comment. */\n" + path.read_text("utf-8").replace("\n  ", "\n\t"))
    for old, new in moves.items():
        [path] = copy.package.glob(old.replace(".", "/") + ".py" * (old == "data.panel"))
        path.rename(copy.package / (new.replace(".", "/") + path.suffix))
    assert changed(copy, {kind: moved(names) for kind, names in ROOTS.items()}) == set()


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        (MULTIPLIERS, "< 1 / length", "<= 1 / length", {"bootstrap"}),
        ("portfolio/solvers/optimise.py", "_ROUNDING = 1e-10", "_ROUNDING = 1e-9", {"weights"}),
        ("portfolio/view.py", "confidence: float = 0.95", "confidence: float = 0.9", {"weights"}),
        ("forecast/engine/kernel/stack.h", "ROWS = 384", "ROWS = 192", {"fit"}),
        ("data/lists/gkx.txt", "mom1m", "mom2m", {"panel"}),
        ("report/assets/page.css", "color", "background", set()),
    ],
    ids=["operator", "constant", "default", "C++", "list", "report"],
)
def test_new_arithmetic_changes_the_keys_that_reach_it(copy, file, old, new, expected):
    copy.replace(file, old, new)
    assert changed(copy) == expected


def test_a_kernel_that_was_built_differently_changes_the_networks_keys(copy):
    for built in copy.package.rglob("portable.*.so"):
        built.write_bytes(built.read_bytes() + b"\0")
        assert changed(copy) == {"fit"}
        return
    pytest.skip("the kernel is not built")


@pytest.mark.parametrize(("library", "expected"), [("clarabel", {"weights"}), ("numpy", {*ROOTS})])
def test_another_version_of_a_library_changes_the_keys_that_use_it(copy, library, expected):
    (release := copy.folder / f"{library}-99.dist-info").mkdir()
    (release / "METADATA").write_text(f"Name: {library}\nVersion: 99\n")
    assert changed(copy) == expected


def test_a_kept_summary_serves_neither_edited_code_nor_when_it_is_damaged(copy):
    roots = {"bootstrap": ROOTS["bootstrap"]}
    assert not changed(copy, roots)
    [kept] = (copy.folder / "home").rglob("*.json")
    written = kept.stat().st_ino
    assert not changed(copy, roots)
    assert kept.stat().st_ino == written
    kept.write_text(kept.read_text().replace("numpy", "scipy"))
    assert not changed(copy, roots)
    copy.replace(MULTIPLIERS, "< 1 / length", "< 2 / length")
    assert changed(copy, roots)


def test_code_that_cannot_be_followed_never_has_the_same_key_again(copy):
    assert code_key(reworded) != code_key(reworded)
    (copy.package / MULTIPLIERS).unlink()
    copy.replace("data/build.py", "from halfwidth.data.panel", "from .panel")
    first, second = copy.keys(ROOTS), copy.keys(ROOTS)
    assert {kind for kind in ROOTS if first[kind] != second[kind]} == {"bootstrap", "panel"}


def test_work_done_after_an_edit_under_a_running_process_is_not_shared(copy):
    program = f"""
import pathlib, numpy
from halfwidth.core.store import Store
root, one = pathlib.Path("cache"), {{"value": numpy.ones(1)}}
running = Store(root)
running.put("before", one)
pathlib.Path("halfwidth/{MULTIPLIERS}").write_text("")
running.put("after", one)
assert running.get("before") and running.get("after")
assert Store(root).get("before") is None
print(*(finding.message for finding in running.findings))
"""
    assert f"{MULTIPLIERS} changed while Python was running" in copy.python(program)
    names = sorted(path.stem.split("-")[0] for path in copy.folder.glob("cache/units/*"))
    assert names == ["before", "unshared"]


def test_a_plugins_key_follows_its_arithmetic_and_what_it_takes_from_halfwidth(copy):
    text = "from halfwidth import equal_weight_top\ndef pick(x):\n    return equal_weight_top(x, 3)"
    assert source_key(text) == source_key(reworded(text)) != source_key(text.replace("3", "4"))
    reads_itself = "'0.5'\nRISK = float(__doc__)"
    assert source_key(reads_itself) != source_key(reads_itself.replace("5", "6"))

    program = (
        "import sys, halfwidth.core.fingerprint as f; print(f.source_key(sys.argv[1]), end='')"
    )
    assert copy.python(program, text) == source_key(text)
    copy.replace("portfolio/selection.py", "def equal_weight_top(", "def equal_weight_top(_, ")
    assert copy.python(program, text) != source_key(text)
