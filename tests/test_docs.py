import re
from pathlib import Path
from statistics import median

import pytest
import yaml

from halfwidth import open_run
from halfwidth.config.coverage import CoverageConfig
from halfwidth.config.loading.load import load_config
from halfwidth.forecast.cautions import BOOTSTRAP_ALONE, RIDGE_COVERAGE, UNSTOPPED_TREES
from halfwidth_jobs.main import JOBS
from support.studies import small_frame

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return (ROOT / "docs" / page).read_text("utf-8")


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.usefixtures("without_ray")
def test_the_python_examples_run_on_the_example_config(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    small_frame().write_parquet("panel.parquet")
    Path("config.yaml").write_text(examples("config.md", "yaml")[0])
    for page in ("intervals.md", "outputs.md"):
        exec("\n".join(examples(page, "python")), {})
    assert "'lower': " in capsys.readouterr().out
    assert open_run("runs/mine").metrics["strategy"].to_list() == ["EW", "FCI-FDR"]


@pytest.mark.usefixtures("without_ray")
def test_the_example_of_several_models_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    small_frame().write_parquet("panel.parquet")
    Path("config.yaml").write_text(examples("comparing-models.md", "yaml")[0])
    exec(
        examples("comparing-models.md", "python")[0].replace('models")', 'models", track=False)'),
        {},
    )
    assert "'lower': " in capsys.readouterr().out


def test_the_coverage_configs_load():
    paths = list((ROOT / "configs" / "coverage").glob("*.yaml"))
    sources = [*paths, *map(yaml.safe_load, examples("coverage.md", "yaml"))]
    assert len(sources) > len(paths) > 1
    assert all(load_config(source, schema=CoverageConfig).worlds for source in sources)


def test_the_warning_on_the_bootstrap_quotes_the_coverage_page():
    table = text("coverage.md").split("| Bootstrap: portfolio | Assets |")[1].split("\n\n")[0]
    covered = [float(row.split("|")[5].split()[0]) for row in table.splitlines()[2:]]
    usual, lowest = map(int, re.findall(r"(?:about|as little as) (\d+)%", BOOTSTRAP_ALONE))
    assert usual == round(median(covered), -1)
    assert lowest == round(min(covered))


def test_the_warnings_on_other_models_quote_the_coverage_page():
    section = text("coverage.md").split("## Other models")[1].split("\n## ")[0]
    worlds, residuals = re.findall(r"(?:^\|.*\n)+", section, re.MULTILINE)
    rows = [row.split("|")[2:5] for row in worlds.splitlines()[2:]]
    ridge, trees, average = zip(*([float(x.split()[0]) for x in row] for row in rows), strict=True)
    assert f"only {min(ridge)}%" in RIDGE_COVERAGE
    assert sorted(ridge)[1] >= 95
    assert min(*trees, *average) >= 93  # or they would need a warning too
    overfitted = float(residuals.splitlines()[-1].split("|")[3])
    assert f"only {overfitted:.0f}%" in UNSTOPPED_TREES


def test_the_readme_lists_every_page_and_command():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
    assert [job for job in JOBS if not re.search(rf"(`|halfwidth ){job}\b", readme)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{file}#{anchor}"
