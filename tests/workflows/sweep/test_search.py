"""The test of a whole sweep: what goes into it, and what is said of it."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from halfwidth.runs.sweep_index import INDEX, dropped_points, find_point, index_bytes
from halfwidth.workflows.sweep.grid import Point
from halfwidth.workflows.sweep.page import render_sweep
from halfwidth.workflows.sweep.search import assess_search
from halfwidth.workflows.sweep.summary import summarise, summary_table
from halfwidth.workflows.sweep.verdict import caveats, headline
from support.browser import chromium
from support.finished_run import HOSTILE, make_config, make_ledger, write_finished_run

MARKET, NOISE = np.random.default_rng(0).normal(0, 0.04, (2, 120))
MARKET += 0.005 - MARKET.mean()
NOISE -= NOISE.mean()


def finish(folder, points, failed=(), **evaluation):
    """``points`` maps each value of ``k`` to its strategies' returns. EW is the benchmark."""
    finished, evaluation = [], {"replicates": 199, **evaluation}
    for number, (value, returns) in enumerate(points.items()):
        uses = {name: "ew" if name == "EW" else "mve" for name in returns}
        lost = [name for at, name in failed if at == value]
        kept = {name: series for name, series in returns.items() if name not in lost}
        ledger = pl.concat(make_ledger(name, series) for name, series in kept.items())
        results = write_finished_run(
            folder / f"grid_{number}", uses, 120, failed=lost, report=False, evaluation=evaluation,
            edit=lambda tables, ledger=ledger: tables.update(returns=ledger),
        )  # fmt: skip
        finished.append((Point({"k": value}, make_config(uses, evaluation=evaluation)), results))
    return finished


def test_skill_wins_and_leverage_does_not(tmp_path):
    levered, skilled = 10 * (MARKET + 0.1 * NOISE), 0.1 * (MARKET + NOISE + 0.03)
    finished = finish(
        tmp_path, {"1": {"EW": MARKET, "A": levered}, "2": {"A": skilled, "EW": MARKET}}
    )
    search = assess_search(finished)
    summary = summarise(finished, search).filter(strategy="A")
    assert summary["mean"][0] > 10 * summary["mean"][1]
    assert summary["spa_p_value"][0] > 0.3
    assert summary["spa_p_value"][1] == 1 / 200
    own = finished[1][1].table("sharpe_tests").filter(strategy="A")["difference"].item()
    assert search.table["difference"][2] == pytest.approx(own)
    text = headline(search, ["k"])
    assert "is A at k=2" in text
    assert "2 comparisons, it beats the benchmark at the 5% level" in text
    assert caveats(search, finished, points=2, dropped=0) == []
    (narrow,) = caveats(replace(search, level=0.009), finished, points=2, dropped=0)
    assert narrow.heading == "A narrow win"


def test_each_point_has_its_own_benchmark_and_months(tmp_path):
    close = MARKET + 0.1 * NOISE
    points = {
        "high": {"EW": MARKET + 0.03, "A": close + 0.029},
        "short": {"EW": MARKET[:48], "A": close[:48] + 0.004},
    }
    finished = finish(tmp_path, points)
    search = assess_search(finished)
    assert search.table.filter(strategy="A")["months"].to_list() == [120, 48]
    text = headline(search, ["k"])
    assert "is A at k=high" in text
    assert "it does not beat" in text
    assert "A at k=short does," in text
    remarks = caveats(search, finished, points=2, dropped=0)
    assert [remark.heading for remark in remarks] == ["Few months", "Benchmarks"]


def test_what_the_test_leaves_out_is_said(tmp_path):
    same = {"EW": MARKET, "A": NOISE, "Cash": 0 * NOISE, "Twice": 2 * MARKET}
    points = dict.fromkeys("123", same)
    finished = finish(tmp_path, points, failed=[("3", "EW")], other_trials=40)
    search = assess_search(finished)
    assert search.comparisons == 1
    assert search.table["spa_p_value"].count() == 2
    left_out, wider = (remark.text for remark in caveats(search, finished, points=4, dropped=2))
    assert left_out == (
        "2 rows (constant returns), 2 rows (a multiple of the benchmark), "
        "3 rows (the benchmark failed), 1 failed strategy and 1 failed point."
    )
    assert "the 40 of evaluation.other_trials and 2 points" in wider


def test_the_page_tells_long_and_hostile_points_apart(tmp_path):
    long = "forecasts/gradient-boosting/{}/out-of-sample-predictions.csv"
    values = [long.format("seed-1"), long.format("seed-2"), HOSTILE[1][:22]]
    points = {
        value: {"EW": MARKET, HOSTILE[0]: NOISE + 0.01 / (1 + at)}
        for at, value in enumerate(values)
    }
    finished = finish(tmp_path, points)
    search = assess_search(finished)
    table = summary_table(summarise(finished, search), ["k"], "grid")
    path = tmp_path / "report.html"
    verdict = headline(search, ["k"])
    path.write_text(render_sweep("grid", verdict, [], table, search, finished), "utf-8")
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 390, "height": 900}, offline=True)
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        first, second, hostile, benchmark = page.locator(".legendtext").all_text_contents()
        assert ("1" in first, "2" in second) == (True, True)
        assert (hostile, benchmark) == (f"k={values[2]}", "EW")
        lines = page.locator(".scatterlayer .js-line")
        assert len(set(lines.evaluate_all("all => all.map(line => line.style.stroke)"))) == 4
        assert HOSTILE[0] in page.locator(".prose").text_content()
        assert page.locator("main img, main a, main b").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_an_older_index_opens_and_its_points_keep_their_numbers_as_the_grid_changes(tmp_path):
    def labels(*values):
        return {f"grid_k-{value}": f"k={value}" for value in values}

    (folder := tmp_path / "grid").mkdir()
    released = {"format_version": 1, "grid": {"k": ["1", "2"]}, "points": labels(1, 2)}
    (folder / INDEX).write_text(json.dumps(released))
    point = find_point(tmp_path / "grid_k-2")
    assert (point.sweep, point.label, point.values, point.number) == ("grid", "k=2", {"k": "2"}, 1)
    (folder / INDEX).write_bytes(index_bytes(folder, {"k": ["0", "2"]}, labels(0, 2)))
    assert [find_point(tmp_path / name).number for name in labels(0, 2)] == [2, 1]
    assert dropped_points(folder) == ["grid_k-1"]
