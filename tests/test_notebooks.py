"""The examples and the manual's notebook pages in a real kernel, on real Ray, outside the checkout.

They share the kernel, since each new one would import everything and start Ray again.
"""

import re
from pathlib import Path

import nbformat
import psutil
import pytest
from nbclient.exceptions import CellExecutionError

from support.notebooks import kernel, shown
from support.processes import wait_until

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted((ROOT / "examples").glob("*.ipynb"))
WAITING = "[each.ray._head.pid for each in halfwidth.runtime.standby._waiting.values()]"
SMALL = f"""\
import sys
sys.path.append({str(ROOT / "tests")!r})
import os
import numpy as np
import halfwidth
from support.studies import small_config, small_frame

SIZE = 1

class Own(halfwidth.Strategy):
    def weights(self, view):
        return np.full(len(view), 1 / SIZE)

def run():
    sections = {{"model": {{"kind": "ridge"}}, "intervals": {{"method": "analytic"}}}}
    config = small_config(strategies=[Own], schedule={{"first_test": "1999-07"}}, **sections)
    return halfwidth.run(config, data=small_frame(), track=False, workers=1)
"""


@pytest.fixture(scope="module")
def notebook(tmp_path_factory):
    with kernel(tmp_path_factory.mktemp("notebook")) as started:
        yield started
        started.run("import halfwidth.runtime.standby")
        heads = [psutil.Process(pid) for pid in started.value(WAITING)]
    wait_until(lambda: not any(head.is_running() and head.status() != "zombie" for head in heads))


@pytest.mark.slow
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_runs_with_one_bar_and_shows_its_result(notebook, path):
    notebook.run("%reset -f")
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)
    outputs = [output for cell in cells for output in notebook.run(cell.source)]
    html = shown(outputs)
    [bar] = [each for each in html if "<progress" in each]
    assert re.search(r'value="1.000".* Done in \d+:\d\d', bar)
    assert any("<table>" in each and "</strong>" in each for each in html)
    assert "Failed" not in str(html)
    charts = shown(outputs, "application/vnd.plotly.v1+json")
    assert len(charts) == sum(".plot(" in cell.source for cell in cells)
    errors = "".join(each["text"] for each in outputs if each.get("name") == "stderr")
    assert all(line.startswith("Warning: ") for line in errors.splitlines()), errors


def test_the_tutorial_gives_what_it_shows_and_the_notebook_page_runs(notebook):
    notebook.run("%reset -f")
    blocks = r"```python\n((?:(?!```).)*)```(?:\n\n```text\n(.*?)```)?"
    pages = "".join(
        (ROOT / "docs" / page).read_text("utf-8") for page in ("tutorial.md", "notebooks.md")
    )
    found = re.findall(blocks, pages, re.DOTALL)
    assert sum(bool(expected) for _, expected in found) >= 3
    for source, expected in found:
        outputs = notebook.run(source)
        if expected:
            words, figures = parts(shown(outputs, "text/plain")[-1])
            assert words == parts(expected)[0]
            assert figures == pytest.approx(parts(expected)[1], abs=0.011)  # they are rounded


def parts(text):
    decimal = r"-?\d+\.\d+"
    return re.sub(decimal, "", text).split(), list(map(float, re.findall(decimal, text)))


def test_bad_input_shows_its_message_without_our_frames(notebook):
    with pytest.raises(CellExecutionError, match="unknown key") as raised:
        notebook.run("import halfwidth\nhalfwidth.run({'modle': {}})")
    assert "load_config" not in str(raised.value)


def test_a_second_run_finds_ray_waiting_and_sees_the_edit(notebook):
    notebook.run("%reset -f")
    notebook.run(SMALL + "first = run()")
    [head] = notebook.value(WAITING)
    assert not notebook.value("sys.modules['ray'].is_initialized()")
    notebook.run("SIZE = 4\nsecond = run()")
    assert notebook.value(WAITING) == [head]
    assert notebook.value("[x.weights['weight'].max() for x in (first, second)]") == [1, 0.25]
    [source] = notebook.value("second.manifest['objects']['<python>:Own']['source']")
    assert source == SMALL[SMALL.index("class Own") : SMALL.index("\ndef run")]

    # Workers would not see a variable that was set after their Ray started.
    outputs = notebook.run("os.environ['HALFWIDTH_TEST'] = '1'\nSIZE = 0\nrun()")
    assert notebook.value(WAITING) != [head]
    assert not psutil.pid_exists(head)
    line = SMALL[: SMALL.index("1 / SIZE")].count("\n") + 1
    assert f"division by zero (in weights, line {line} of its cell)" in shown(outputs)[-1], outputs
