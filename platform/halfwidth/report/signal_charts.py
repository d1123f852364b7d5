"""Charts of the forecasts as a signal. A model keeps its colour in all of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from halfwidth.report.canvas import Canvas, names_axis, short_labels
from halfwidth.report.page import Chart
from halfwidth.report.style import (
    INK,
    Figure,
    Trace,
    axis,
    figure,
    hover,
    label,
    series_line,
    values,
)
from halfwidth.runs.models import model_sections
from halfwidth.runs.results import RunTables, has_table

_TRAILING_MONTHS = 12
_SPREAD = 0.5  # the part of a category's width over which the models' marks stand side by side
_CORRELATION = "Rank correlation"
_BARS = "Bars are 95% intervals, each taken alone."


def signal_charts(canvas: Canvas) -> list[Chart]:
    results = canvas.results
    if not has_table(results, "signal_months"):
        return []
    decay, sizes = _decay_chart(results), _size_chart(results)
    return [
        _decile_chart(results),
        _correlation_chart(canvas),
        *(replace(chart, half=bool(sizes.views)) for chart in (decay, sizes)),
        _group_chart(results),
        _turnover_chart(canvas),
    ]


def _by_model(
    results: RunTables, table: pl.DataFrame, column: str
) -> Iterator[tuple[str, dict[str, Any], pl.DataFrame]]:
    """The name, line and rows of each model that has anything in ``column``."""
    for position, name in enumerate(model_sections(results.manifest)):
        rows = table.filter(pl.col("model") == name)
        if rows[column].count():
            yield name, series_line(position), rows


def _marks(rows: pl.DataFrame, column: str, colour: str, along: str = "y") -> Trace:
    """Estimates with their intervals. The caller says where they stand on the other axis."""
    half_widths = values(rows[f"{column}_upper"] - rows[column])
    return {
        "type": "scatter",
        "mode": "markers",
        along: values(rows[column]),
        f"error_{along}": {"array": half_widths, "color": colour, "thickness": 1.4, "width": 0},
        "marker": {"color": colour, "size": 7},
    }


def _decile_chart(results: RunTables) -> Chart:
    table, views = results.table("signal_deciles"), {}
    models = list(_by_model(results, table, "realised"))
    x, y = axis("Decile of the forecast", dtick=1, showgrid=False), axis(tickformat=".2~%")
    for title, earned, forecast in (
        ("less the month's mean", "relative", "relative_forecast"),
        ("excess returns", "realised", "forecast"),
    ):
        for name, line, rows in models:
            shared = {"x": rows["decile"].to_list(), "hovertemplate": hover("%{x}: %{y:.2%}")}
            expected = {"type": "scatter", "mode": "lines", "y": values(rows[forecast])}
            traces = [
                _marks(rows, earned, line["color"]) | shared | {"name": "Earned"},
                expected | shared | {"name": "Forecast", "line": {"color": INK, "width": 1.2}},
            ]
            views[f"{name}: {title}"] = figure(traces, x, y, 280)
    note = (
        "Mean monthly returns, equally weighted and before costs. Where the marks rise less than "
        f"the line, the forecasts overstate the differences between assets. {_BARS}"
    )
    return Chart("deciles", "Earned against forecast, by decile", views, note)


def _history(canvas: Canvas, column: str, months: int, y: dict[str, Any], tip: str) -> list[Figure]:
    """A figure of the trailing mean, if any model has one."""
    trailing = pl.col(column).rolling_mean(months, min_samples=(months + 1) // 2)
    # A model has a row for every test month, so rows count as months.
    table = canvas.results.table("signal_months").with_columns(
        pl.when(pl.int_range(pl.len()) >= months - 1).then(trailing).over("model").alias(column)
    )
    traces = [
        {
            "type": "scatter",
            "mode": "lines" if rows[column].count() > 1 else "markers",
            "name": short_labels(canvas.results.models)[name],
            "x": [month.isoformat() for month in rows["month"]],
            "y": values(rows[column]),
            "line": line,
            "hovertemplate": hover(f"%{{x|%b %Y}}: %{{y:{tip}}}"),
        }
        for name, line, rows in _by_model(canvas.results, table, column)
    ]
    return [canvas.over_time(traces, y, 240)] if traces else []


def _correlation_chart(canvas: Canvas) -> Chart:
    spans = {f"Mean of the last {_TRAILING_MONTHS} months": _TRAILING_MONTHS, "Each month": 1}
    views = {
        title: view
        for title, months in spans.items()
        for view in _history(canvas, "rank_correlation", months, axis(rangemode="tozero"), ".3f")
    }
    note = (
        "Spearman's correlation between each month's forecasts and its returns. Ranks ignore how "
        "large a return is, so it can be negative while a few large gains pay for the top decile."
    )
    return Chart("rank-correlation", "Rank correlation through time", views, note)


def _turnover_chart(canvas: Canvas) -> Chart:
    columns = {
        "Top decile replaced": ("top_replaced", ".0%"),
        "Bottom decile replaced": ("bottom_replaced", ".0%"),
        "Rank autocorrelation": ("rank_autocorrelation", ".2f"),
    }
    months = _TRAILING_MONTHS if len(canvas.months) >= 3 * _TRAILING_MONTHS else 1
    views = {
        title: view
        for title, (column, form) in columns.items()
        for view in _history(canvas, column, months, axis("", form, rangemode="tozero"), form)
    }
    span = f", as a mean of the last {months} months" * (months > 1)
    note = f"How much the forecasts' order changed from the month before{span}."
    return Chart("signal-turnover", "Turnover of the forecasts", views, note)


def _correlations(
    results: RunTables, table: pl.DataFrame, key: str, categories: Sequence[Any], along: str = "y"
) -> list[Trace]:
    """Each model's mean rank correlation in each category, which stands at 1, 2 and so on."""
    models, traces = list(_by_model(results, table, "rank_correlation")), []
    for position, (name, line, rows) in enumerate(models):
        shift = 1 + _SPREAD * ((position + 0.5) / len(models) - 0.5)
        trace = _marks(rows, "rank_correlation", line["color"], along)
        trace["x" if along == "y" else "y"] = [categories.index(each) + shift for each in rows[key]]
        trace["text"] = [label(str(each)) for each in rows[key]]
        tip = hover(f"%{{text}}: %{{{along}:.3f}}")
        traces.append(trace | {"name": short_labels(results.models)[name], "hovertemplate": tip})
    return traces


def _numbered(results: RunTables, name: str, key: str, title: str) -> dict[str, Figure]:
    table = results.table(name)
    numbers = list(range(1, max(table[key], default=0) + 1))
    x = axis(title, tickvals=numbers, range=[0.5, len(numbers) + 0.5], showgrid=False)
    traces = _correlations(results, table, key, numbers)
    return {"": figure(traces, x, axis(_CORRELATION, rangemode="tozero"), 260)} if traces else {}


def _decay_chart(results: RunTables) -> Chart:
    views = _numbered(results, "signal_decay", "horizon", "Months ahead")
    note = f"A forecast against one later month's return; 1 is the month it is for. {_BARS}"
    return Chart("decay", "Decay", views, note)


def _size_chart(results: RunTables) -> Chart:
    views = _numbered(results, "signal_sizes", "size_group", "Fifth by size, smallest first")
    note = f"A signal that works only in the smallest assets is costly to trade. {_BARS}"
    return Chart("signal-sizes", "By size", views, note)


def _group_chart(results: RunTables) -> Chart:
    table, views = results.table("signal_groups").drop_nulls("rank_correlation"), {}
    for (column,), rows in table.group_by("column", maintain_order=True):
        groups = rows["group"].unique(maintain_order=True).to_list()
        traces = _correlations(results, rows, "group", groups, "x")
        names = names_axis(groups, 1, tickfont={"color": INK})
        height = 70 + (12 + 10 * len(traces)) * len(groups)
        views[str(column)] = figure(traces, axis(_CORRELATION, rangemode="tozero"), names, height)
    note = f"Within each group of a kept column. {_BARS} Of many groups, some stand out by chance."
    return Chart("signal-groups", "By group", views, note)
