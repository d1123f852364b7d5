"""The report in a real Chromium, opened from disk with the network off."""

import re
import shutil
import subprocess
from contextlib import contextmanager

import pytest

from halfwidth.core.findings import Finding
from support.browser import chromium
from support.finished_run import HOSTILE, with_hostile_asset, write_finished_run
from support.runs import run_in_process
from support.studies import small_frame, write_study

pytestmark = pytest.mark.slow

CHARTS = {
    "sharpe", "wealth", "drawdown", "costs", "weights-narrow", "weights-wide", "zeros", "width",
    "expected", "by-error", "by-weight", "size", "deciles", "rank-correlation", "decay",
    "signal-sizes", "signal-groups", "signal-turnover", "rolling-sharpe", "rolling-volatility",
    "long-short",
}  # fmt: skip


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@contextmanager
def opened(browser, results, width=1100):
    """Fails on any script error, dialog or request beyond the file itself."""
    address, trouble = (results.folder / "report.html").as_uri(), []
    page = browser.new_page(viewport={"width": width, "height": 900}, offline=True)
    page.set_default_timeout(90_000)
    page.on("pageerror", trouble.append)
    page.on("console", lambda line: line.type == "error" and trouble.append(line.text))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url != address and trouble.append(request.url))
    page.goto(address)
    page.wait_for_selector("body[data-ready]")
    yield page
    page.close()
    assert not trouble


def hover_over(page, mark):
    mark.scroll_into_view_if_needed()
    box = mark.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    return page.wait_for_selector(".hovertext").text_content()


def test_every_chart_draws_and_can_be_hovered_and_toggled(browser, tmp_path):
    results = write_finished_run(tmp_path)
    best = results.metrics.sort("sharpe").row(-1, named=True)
    with opened(browser, results) as page:
        assert page.locator("h2").first.text_content() == "Verdict"
        drawn = page.locator("figure.chart:has(.scatterlayer .trace path)").all()
        assert {chart.get_attribute("id").removeprefix("chart-") for chart in drawn} == CHARTS
        tip = hover_over(page, page.locator("#chart-sharpe .point").first)
        assert tip.startswith(f"{best['strategy']}{best['sharpe']:.2f}")

        wealth, last = page.locator("#chart-wealth"), "plot => plot.data[0].y.at(-1)"
        net = wealth.locator(".plot").evaluate(last)
        assert net == pytest.approx(results.metrics["final_wealth"][0], rel=1e-4)
        assert wealth.locator(".shapelayer path").count() == 1  # the recession
        wealth.locator(".legendtoggle").last.click()
        wealth.locator(".scatterlayer .trace").nth(2).wait_for(state="detached")
        wealth.locator("select").select_option("Before costs")
        wealth.locator(".scatterlayer .trace").nth(2).wait_for(state="attached")
        assert wealth.locator(".plot").evaluate(last) > net


def test_hostile_names_stay_text_and_fit_a_phone(browser, tmp_path):
    results = write_finished_run(
        tmp_path,
        dict(zip(HOSTILE, ["mve", "ew", *["ua_mv"] * len(HOSTILE)], strict=False)),
        name=HOSTILE[0],
        findings=[Finding("warning", HOSTILE[0], HOSTILE[1])],
        edit=with_hostile_asset,
        models={name: {} for name in HOSTILE[:3]},
        sectors=HOSTILE[:3],
    )
    with opened(browser, results, width=390) as page:
        assert page.title() == page.locator("h1").text_content() == HOSTILE[0]
        assert page.locator("#table-performance td:first-child").all_text_contents() == HOSTILE
        assert page.locator("#chart-wealth .legendtext").all_text_contents() == HOSTILE
        assert page.locator("#chart-decay .legendtext").all_text_contents() == HOSTILE[:3]
        groups = page.locator("#chart-signal-groups")
        assert HOSTILE[2] in groups.locator(".ytick").all_text_contents()
        assert hover_over(page, groups.locator(".point").first).startswith(HOSTILE[0] + HOSTILE[2])
        assert page.locator("main img, main a, main b").count() == 0
        assert HOSTILE[0] in hover_over(page, page.locator("#chart-weights-wide .point").first)
        assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_what_drives_each_model_is_drawn_and_a_characteristic_s_name_stays_text(browser, tmp_path):
    name = "<img src=x onerror=alert(1)>"
    config = write_study(
        tmp_path,
        small_frame().rename({"value": name}),
        data={"features": [name, "quality"]},
        models={"linear": {"kind": "ridge"}, name: {"kind": "fourier"}},
        strategies=[{"name": "EW", "use": "ew"}],
    )
    results = run_in_process(config, tmp_path / "run")
    importance = results.table("importance").filter(model=name)["importance"].sort(descending=True)
    with opened(browser, results) as page:
        bars, history, effects = page.locator("#drivers figure.chart").all()
        bars.locator("select").select_option(index=1)
        drawn = bars.locator(".plot").evaluate("plot => plot.data[0].x")
        assert drawn == pytest.approx(importance.to_list(), rel=1e-4)
        assert bars.locator(".ytick").first.text_content().startswith("<img")
        assert history.locator(".heatmaplayer image").count() == 1
        assert effects.locator(".js-fill").count() == 2
        assert not page.locator("img").count()


def test_a_fund_s_report_fits_a_phone_and_its_tables_scroll(browser, fund):
    with opened(browser, fund, width=420) as page:
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") <= 420
        box = page.locator("#table-costs .scroll")
        name, last = box.locator("td").first, box.locator("tbody tr:first-child td").last
        assert last.bounding_box()["x"] > 420
        box.evaluate("box => box.scrollLeft = box.scrollWidth")
        assert 0 <= name.bounding_box()["x"] < last.bounding_box()["x"] < 420 - 40

        assert page.locator("main img, main a, main b").count() == 0
        assert page.locator("#chart-relative .legendtext").all_text_contents()[1] == HOSTILE[1]
        assert HOSTILE[2] in page.locator("#chart-group-exposures .ytick").all_text_contents()
        assert page.locator("#table-periods .heading").first.text_content().startswith(HOSTILE[0])
        assert page.locator("#chart-capacity .scatterlayer .trace").count() == 3


# What is on the paper, read at the moment that the page has made itself ready for it.
RECORD_PAPER = """() => addEventListener("beforeprint", () => {
  const shown = (selector) => [...document.querySelectorAll(selector)].filter(e => e.offsetParent);
  const texts = (box, selector) => [...box.querySelectorAll(selector)].map(e => e.textContent);
  const edge = document.body.getBoundingClientRect().right + 1;
  window.paper = {
    clipped: [...document.querySelectorAll("table, pre, .main-svg")]
      .filter(e => e.getBoundingClientRect().right > edge).length,
    folded: document.querySelectorAll("details:not([open])").length,
    zoom: Math.min(...shown("table").map(e => Number(e.style.zoom || 1))),
    years: shown("#table-yearly_returns table").flatMap(e => texts(e, "th").slice(1)),
    charts: shown("figure.chart").map(e => ({
      title: texts(e, "h3")[0], view: texts(e, ".view")[0], lines: texts(e, ".legendtext"),
      drawn: e.querySelectorAll(".trace path, .hm image").length > 0,
    })),
  };
})"""


def printed(page, path):
    before = page.locator("figure, table, details[open]").count()
    page.evaluate(RECORD_PAPER)
    page.pdf(path=path, format="A4")
    assert page.locator("figure, table, details[open]").count() == before
    assert page.locator("#chart-wealth").is_visible()
    paper = page.evaluate("paper")
    assert paper["clipped"] == paper["folded"] == 0
    assert all(chart["drawn"] for chart in paper["charts"])
    return paper


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="pdftotext is not on PATH")
def test_the_page_prints_whole_even_from_a_phone(browser, fund, tmp_path):
    with opened(browser, fund, width=420) as page:
        views = page.locator("option, .view").all_text_contents()
        paper = printed(page, tmp_path / "report.pdf")
    assert [chart["view"] for chart in paper["charts"]] == views
    assert {HOSTILE[1], HOSTILE[5], "Before costs"} <= set(views)

    def poppler(*command):
        return subprocess.run(
            command, cwd=tmp_path, capture_output=True, check=True
        ).stdout.decode()

    text = poppler("pdftotext", "-layout", "report.pdf", "-")
    assert text.count("Long, short and net exposure") == 3
    assert "Break-even" in text  # the last column of a wide table
    assert "first_test:" in text  # the folded config
    # A heat map is a picture, which the browser loads after the chart is drawn.
    heat_maps = ("Exposure to characteristics", "Net weight in groups", "Importance by refit")
    pictures = re.findall(r"\d image ", poppler("pdfimages", "-list", "report.pdf"))
    assert len(pictures) == sum(chart["title"] in heat_maps for chart in paper["charts"]) == 7


def test_many_strategies_all_print_at_a_size_that_can_be_read(browser, tmp_path):
    names = [f"Strategy_{n}" for n in range(14)]
    results = write_finished_run(tmp_path, dict.fromkeys(names, "ew"), months=24)
    with opened(browser, results) as page:
        paper = printed(page, tmp_path / "report.pdf")
    assert paper["years"] == names
    assert paper["zoom"] >= 0.75
    drawdowns = [chart["lines"] for chart in paper["charts"] if chart["title"] == "Drawdowns"]
    assert [len(lines) for lines in drawdowns] == [10, 4]
    assert {name for lines in drawdowns for name in lines} == set(names)
