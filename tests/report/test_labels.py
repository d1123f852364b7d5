"""Long names in legends and on axes, and the colours of many lines."""

import json
import re
from itertools import combinations, product

import pytest

from halfwidth.report.colours import colour
from halfwidth.report.labels import shorten
from support.finished_run import write_finished_run

START, END = "Uncertainty-averse mean-variance at ", " on the largest five hundred stocks"


@pytest.mark.parametrize("most", [10, 24, 36])
@pytest.mark.parametrize(
    "form",
    [f"{START}{END} {{}}", f"{START}{{}}{END}", f"{{}} {START}"],
    ids=["end", "mid", "start"],
)
def test_the_part_that_differs_is_kept_whole(form, most):
    parts = ["0.25", "0.255", "0.75", "trees"]
    short = shorten([form.format(part) for part in parts], most)
    for part, label in zip(parts, short.values(), strict=True):
        assert part in label
        assert len(label) <= most


def test_names_that_differ_in_two_places_show_both():
    parts = list(product(["net", "trees"], ["25", "50"]))
    short = shorten([f"{START}{model}{END} {level}{END}" for model, level in parts], 24)
    for (model, level), label in zip(parts, short.values(), strict=True):
        assert re.search(f"{model}.*{level}", label)


def test_different_names_never_share_a_label():
    names = ["x" * length for length in range(1, 60)] + ["xxxxx…xxxx", START, START + " ", ""]
    assert len(set(shorten(names, 10).values())) == len(names)
    assert shorten(["EW", "UA 50"], 10) == {"EW": "EW", "UA 50": "UA 50"}


def test_no_chart_of_a_report_cuts_what_tells_strategies_apart(tmp_path):
    names = {f"{START}{level}{END}": use for level, use in (("25%", "mve"), ("75%", "ua_mv"))}
    page = (write_finished_run(tmp_path, names).folder / "report.html").read_text("utf-8")
    charts = dict(re.findall(r'id="chart-([\w-]+)".*?application/json">(.*?)</script', page, re.S))
    views = {key: json.loads(text)[0] for key, text in charts.items()}
    legends = [[t["name"] for t in views[key]["data"]] for key in ("wealth", "drawdown", "costs")]
    for labels in [*legends, views["sharpe"]["layout"]["yaxis"]["ticktext"]]:
        assert sorted(re.search(r"\d5", label)[0] for label in labels) == ["25", "75"]


def test_twenty_colours_are_far_apart_and_none_is_grey():
    colours = [bytes.fromhex(colour(position)[1:]) for position in range(20)]
    assert all(max(each) - min(each) > 60 for each in colours)
    for one, other in combinations(colours, 2):
        assert sum(abs(a - b) for a, b in zip(one, other, strict=True)) > 60
