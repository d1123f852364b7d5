"""Charts of what uncertainty does to a strategy's weights."""

import datetime as dt

import polars as pl

from halfwidth.report.canvas import Canvas, short_labels
from halfwidth.report.page import Chart
from halfwidth.report.style import (
    GUIDE,
    Figure,
    Trace,
    axis,
    figure,
    hover,
    label,
    series_line,
    values,
)
from halfwidth.runs.results import rows_of

_ONE_A_LINE = {"entrywidthmode": "fraction", "entrywidth": 1}  # so that neighbours are as tall


def weight_charts(canvas: Canvas) -> list[Chart]:
    """Weights with intervals against those without, at their narrowest and their widest."""
    narrow: dict[str, Figure] = {}
    wide: dict[str, Figure] = {}
    for base, names in _families(canvas).items():
        months = canvas.ledgers[names[0]].sort("half_width", "month", nulls_last=True)["month"]
        for views, month in ((narrow, months[0]), (wide, months[-1])):
            views[f"{base}, {month:%B %Y}"] = _scatter(canvas, base, names, month)
    notes = (
        "Each point is an asset. On the dotted line, its interval changed nothing.",
        "Points on the horizontal axis are assets that the intervals ruled out.",
    )
    return [
        Chart("weights-narrow", "Weights, narrowest intervals", narrow, notes[0], half=True),
        Chart("weights-wide", "Weights, widest intervals", wide, notes[1], half=True),
    ]


def _families(canvas: Canvas) -> dict[str, list[str]]:
    """Each counterpart, with the strategies that differ from it only by their intervals."""
    families: dict[str, list[str]] = {}
    for name, base in canvas.pairs:
        families.setdefault(base, []).append(name)
    return families


def _scatter(canvas: Canvas, base: str, names: list[str], month: dt.date) -> Figure:
    held = rows_of(canvas.results, "weights", pl.col("month") == month)

    def of(name: str, alias: str) -> pl.DataFrame:
        return held.filter(pl.col("strategy") == name).select(
            "asset", pl.col("weight").alias(alias)
        )

    traces, plain = [], of(base, "x")
    for name in names:
        both = plain.join(of(name, "y"), on="asset", how="full", coalesce=True)
        both = both.fill_null(0.0).sort("asset")  # the file leaves zero weights out
        tip = "%{text}: %{y:.2%}, against %{x:.2%}"
        size = 4 if both.height > 100 else 7
        marker = {"color": canvas.line_style(name)["color"], "size": size, "opacity": 0.75}
        points = {"mode": "markers", "marker": marker, "text": list(map(label, both["asset"]))}
        trace = canvas.line(name, values(both["x"]), both["y"], tip)
        traces.append(trace | points | {"visible": True})
    ends = [0.0, *values(plain["x"])]
    low, high = min(filter(None, ends), default=0.0), max(filter(None, ends), default=0.0)
    diagonal = {"type": "line", "x0": low, "y0": low, "x1": high, "y1": high, "line": GUIDE}
    x, y = axis("Weight without intervals", ".1~%"), axis("Weight with intervals", ".1~%")
    return figure(traces, x, y, shapes=[diagonal | {"layer": "below"}])


def sensitivity_charts(canvas: Canvas) -> list[Chart]:
    """One asset's weight under each rule, as its error varies and as its forecast does."""
    table = canvas.results.table("sensitivity")
    if table.is_empty():
        return []
    by_error = _curves(table, "se", "se", "Standard error of its forecast")
    by_weight = _curves(table, "forecast", "mv_weight", "Its mean-variance weight")
    notes = (
        "All else is held fixed. A line that reaches zero and stays there drops the asset once its "
        "forecast is too uncertain; a smooth one only trims it.",
        "The asset's forecast varies. A flat stretch at zero is where its interval covers the "
        "return that the other holdings imply.",
    )
    return [
        Chart("by-error", "One asset against its error", by_error, notes[0], half=True),
        Chart(
            "by-weight",
            "One asset against its mean-variance weight",
            by_weight,
            notes[1],
            half=True,
        ),
    ]


def _curves(table: pl.DataFrame, varied: str, column: str, title: str) -> dict[str, Figure]:
    views = {}
    cases = table.filter(pl.col("varied") == varied)
    for case in cases.partition_by("month", "asset", "universe"):
        first = case.row(0, named=True)
        parts = (first["asset"], first["universe"], f"{first['month']:%B %Y}")
        rules, labels = enumerate(case.partition_by("rule")), short_labels(case["rule"], 48)
        traces = [_curve(rule.sort(column), column, at, labels) for at, rule in rules]
        x, y = axis(title, ".2~%"), axis("Weight", ".2~%")
        views[", ".join(filter(None, parts))] = figure(traces, x, y, 300, legend=_ONE_A_LINE)
    return views


def _curve(rule: pl.DataFrame, column: str, position: int, labels: dict[str, str]) -> Trace:
    return {
        "type": "scatter",
        "mode": "lines",
        "name": labels[rule["rule"][0]],
        "x": values(rule[column]),
        "y": values(rule["weight"]),
        "line": series_line(position) | {"width": 2},
        "hovertemplate": hover("%{y:.2%} at %{x:.2%}"),
    }
