import csv
import io
import re
import shutil
import subprocess

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from rich.console import Console

from halfwidth import InputError
from halfwidth.report.export import csv_bytes
from halfwidth.report.latex import escape
from halfwidth.report.rewrite import rewrite_report
from halfwidth.report.terminal import print_results
from support.finished_run import HOSTILE, write_finished_run

USES = ["mve", "ew", *["ua_mv"] * len(HOSTILE)]


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    strategies = dict(zip(HOSTILE, USES, strict=False))
    return write_finished_run(tmp_path_factory.mktemp("run"), strategies, report=False)


def test_csv_keeps_every_digit_and_every_harmless_name(hostile):
    written = pl.read_csv(hostile.folder / "metrics.csv", schema=hostile.metrics.schema)
    assert_frame_equal(written.drop("strategy"), hostile.metrics.drop("strategy"), check_exact=True)
    assert written["strategy"].to_list() == [f"'{n}" if n[0] in "=@" else n for n in HOSTILE]


def test_no_cell_of_any_csv_is_a_formula(hostile):
    paths = list(hostile.folder.rglob("*.csv"))
    assert len(paths) == 21
    for path in paths:
        cells = [cell for row in csv.reader(io.StringIO(path.read_text("utf-8"))) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "@"))]


@pytest.mark.parametrize("text", ["+1", "-1+2", " =1", "\t1", "\r=1", "＝1"])
def test_every_way_to_start_a_formula_is_defused(text):
    written = csv_bytes(pl.DataFrame({"name": [text], "value": [-1.5]})).decode()
    assert list(csv.reader(io.StringIO(written, newline="")))[1] == [f"'{text}", "-1.5"]


def test_latex_escapes():
    assert escape("\\input{x} 5% a_b #1 $&") == r"\textbackslash{}input\{x\} 5\% a\_b \#1 \$\&"
    assert escape("[a]\n^^5c --") == r"{[}a{]} \textasciicircum{}\textasciicircum{}5c -{}-"


def test_names_add_no_command_or_column_to_a_latex_table(hostile):
    text = (hostile.folder / "tables" / "performance.tex").read_text("utf-8")
    rows = text.split("\\midrule\n")[1].split("\\bottomrule")[0].splitlines()
    assert [len(re.findall(r"(?<!\\)&", row)) for row in rows] == [7] * len(HOSTILE)
    assert all(name.startswith("text") for name in re.findall(r"\\([a-zA-Z]+)", "\n".join(rows)))
    assert not re.search(r"(?<!\\)[%#_]", "\n".join(rows))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
@pytest.mark.parametrize("is_fund", [False, True])
def test_the_latex_tables_compile_and_fit_the_page(tmp_path, fund, is_fund):
    if is_fund:
        (tmp_path / "tables").mkdir()
        for path in fund.folder.glob("tables/*.tex"):  # without the letters that pdflatex lacks
            text = path.read_text("utf-8").replace("日本", "")
            (tmp_path / "tables" / path.name).write_text(text, "utf-8")
    else:
        write_finished_run(tmp_path, dict(zip(HOSTILE[:-1], USES, strict=False)), report=False)
    inputs = "".join(rf"\input{{tables/{path.stem}}}" for path in tmp_path.glob("tables/*.tex"))
    start = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "paper.tex").write_text(start + inputs + r"\end{document}")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout
    assert b"Overfull" not in done.stdout
    assert b"Float too large" not in done.stdout


@pytest.mark.parametrize("width", [60, 80, 200])
def test_the_terminal_keeps_names_as_text_and_within_its_width(hostile, width):
    console = Console(width=width, file=io.StringIO())
    print_results(hostile, console)
    text = console.file.getvalue()
    assert f"{hostile.metrics['sharpe'][0]:.2f}" in text
    assert "[red]" in text
    assert max(map(len, text.splitlines())) <= width


def test_the_report_is_made_again_from_the_folder_alone(tmp_path):
    results = write_finished_run(tmp_path)
    page = (tmp_path / "report.html").read_bytes()
    (tmp_path / "report.html").unlink()
    assert rewrite_report(results).read_bytes() == page
    assert b"/data/panel.parquet" not in page
    (tmp_path / "weights.parquet").write_bytes(b"damaged")
    with pytest.raises(InputError, match="damaged"):
        rewrite_report(results)
    assert (tmp_path / "report.html").read_bytes() == page
