"""Charts of what the strategies earned."""

import datetime as dt
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from halfwidth.core.arrays import Floats
from halfwidth.evaluate.performance import drawdowns, first_ruin, sharpe, volatility, wealth
from halfwidth.report.canvas import Canvas, names_axis
from halfwidth.report.costs import capital, has_costs, other_costs, weights_note
from halfwidth.report.index import benchmark_sharpe
from halfwidth.report.page import Chart
from halfwidth.report.result_tables import confidence_label, interval
from halfwidth.report.style import GUIDE, INK, Figure, Trace, axis, figure, label
from halfwidth.report.table import Row, money, number

WEALTH_TIP = "%{x|%b %Y}: %{y:,.3~f}"
_COMMON_VOLATILITY = 0.10


def sharpe_chart(canvas: Canvas) -> Chart:
    rows = [row for row in canvas.rows if row["sharpe"] is not None]
    rows.sort(key=lambda row: -row["sharpe"])
    traces = [_sharpe_mark(canvas, row, place) for place, row in enumerate(rows)]
    names = names_axis([row["strategy"] for row in rows], tickfont={"color": INK})
    rule = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    rival = benchmark_sharpe(canvas.results, rows[0]["benchmark"]) if rows else None
    shapes = [] if rival is None else [{**rule, "x0": rival, "x1": rival, "line": GUIDE}]
    x, height = axis(rangemode="tozero"), 50 + 24 * len(rows)
    views = {"": figure(traces, x, names, height, shapes=shapes, showlegend=False)} if rows else {}
    note = (
        "The dotted line is the benchmark. Strategies move together, so two can differ "
        "significantly although their intervals overlap."
    )
    title = f"Sharpe ratios with {confidence_label(canvas.results)} intervals"
    return Chart("sharpe", title, views, note if shapes and len(canvas.series) > 1 else "")


def _sharpe_mark(canvas: Canvas, row: Row, place: int) -> Trace:
    colour, bounds = canvas.line_style(row["strategy"])["color"], ""
    mark: Trace = {"type": "scatter", "mode": "markers", "x": [row["sharpe"]], "y": [place]}
    if row["sharpe_lower"] is not None:
        half_width = row["sharpe_upper"] - row["sharpe"]
        mark["error_x"] = {"array": [half_width], "color": colour, "thickness": 2, "width": 0}
        bounds = interval(row["sharpe_lower"], row["sharpe_upper"])
    tip = f"<b>{label(row['strategy'])}</b><br>{number(row['sharpe'])} {bounds}"
    return mark | {"marker": {"color": colour, "size": 9}, "hovertext": tip, "hoverinfo": "text"}


def wealth_chart(canvas: Canvas) -> Chart:
    series: dict[str, Callable[[pl.DataFrame], Floats]] = {}
    if has_costs(canvas.results):
        series["Net of costs"] = lambda ledger: ledger["net"].to_numpy()
    series["Before costs"] = _gross
    series[f"At {_COMMON_VOLATILITY:.0%} volatility, in hindsight"] = _rescaled
    views = {name: _wealth_figure(canvas, returns) for name, returns in series.items()}
    note = "Excess returns compounded from 1, on a log scale. "
    if canvas.recessions:
        note += "Recessions are shaded. "
    if any(row["ruined"] for row in canvas.rows):
        note += "A cross marks the last month before ruin. "
    if hidden := len(set(canvas.ledgers) - canvas.shown):
        note += f"{hidden} of the lines start hidden. "
    note += "Click a name to hide or show its line; double-click to see it alone."
    return Chart("wealth", "Cumulative returns", views, note)


def _gross(ledger: pl.DataFrame) -> Floats:
    """An index pays no costs."""
    return ledger["gross" if "gross" in ledger else "net"].to_numpy()


def _rescaled(ledger: pl.DataFrame) -> Floats:
    net = ledger["net"].to_numpy()
    risk = volatility(net) if sharpe(net) is not None else None
    return net * _COMMON_VOLATILITY / risk if risk else net


def _wealth_figure(canvas: Canvas, returns: Callable[[pl.DataFrame], Floats]) -> Figure:
    traces = []
    for name, ledger in canvas.series.items():
        series = returns(ledger)
        trace = canvas.line(name, *wealth_path(ledger["month"], series), WEALTH_TIP)
        if (ruin := first_ruin(series)) is not None:
            sizes = [0] * ruin + [11]
            marker = {"symbol": "x", "size": sizes, "opacity": 1, "line": {"width": 0}}
            trace |= {"mode": "lines+markers", "marker": marker}
        traces.append(trace)
    return canvas.over_time(traces, wealth_axis(_levels(traces)), height=380)


def relative_chart(canvas: Canvas) -> Chart:
    views = {}
    if canvas.index is not None:
        traces = []
        for name, ledger in canvas.ledgers.items():
            both = ledger.join(canvas.index, on="month", suffix="_index").sort("month")
            months, own = wealth_path(both["month"], both["net"].to_numpy())
            _, rival = wealth_path(both["month"], both["net_index"].to_numpy())
            known = min(len(own), len(rival))
            traces.append(
                canvas.line(name, months[:known], own[:known] / rival[:known], WEALTH_TIP)
            )
        views[""] = canvas.over_time(traces, wealth_axis(_levels(traces)))
        level = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 1, "y1": 1, "line": GUIDE}
        views[""]["layout"]["shapes"] = [*canvas.recessions, level]
    note = (
        "Each strategy's compounded net excess return divided by the index's, on a log scale. "
        "A line rises while the strategy beats the index, and is above 1 while it is ahead."
    )
    return Chart("relative", "Wealth relative to the index", views, note)


def _levels(traces: list[Trace]) -> list[float]:
    return [level for trace in traces if trace["visible"] is True for level in trace["y"] if level]


def wealth_path(months: pl.Series, returns: Floats) -> tuple[list[dt.date], Floats]:
    """From 1 at the end of the month before, to the last month before any ruin."""
    path = np.concatenate([[1.0], wealth(returns[: first_ruin(returns)])])
    start = months[0].replace(day=1) - dt.timedelta(days=1)
    return [start, *months][: len(path)], path


def wealth_axis(shown: list[float]) -> dict[str, Any]:
    decades = math.log10(max(shown, default=1) / min(shown, default=1))
    # Ticks at 1, 2 and 5 where there is room; plotly's own would be bare digits.
    ticks: dict[str, Any] = {}
    if decades > 0.8:
        ticks["dtick"] = "D2" if decades < 3 else math.ceil(decades / 8)
    return axis(tickformat=",.3~r" if decades < 7 else "~e", type="log", **ticks)


def drawdown_chart(canvas: Canvas) -> Chart:
    traces = [
        canvas.history(name, -drawdowns(ledger["net"].to_numpy()), "%{y:.1%}")
        for name, ledger in canvas.series.items()
    ]
    for trace in traces:
        trace["line"] |= {"width": 1.2}
    return Chart("drawdown", "Drawdowns", {"": canvas.over_time(traces, axis(tickformat=".1~%"))})


def cost_chart(canvas: Canvas) -> Chart:
    curves = canvas.results.table("cost_curve").partition_by("strategy")
    views = {}
    for title, column, style in (("Sharpe ratio", "sharpe", ".2f"), ("Mean", "mean", ".1~%")):
        tip = f"%{{x}} basis points: %{{y:{style}}}"
        traces = [canvas.line(c["strategy"][0], c["trade_bps"], c[column], tip) for c in curves]
        y = axis(title, style, **_near_break_even(traces))
        views[title] = figure(traces, axis("Cost of a trade, basis points"), y)
    note = (
        f"The same weights at other flat costs, after {other_costs(canvas.results)}. A strategy "
        "that weighs costs when it trades would trade differently at each."
    )
    return Chart("costs", "The cost curve", views, note)


def capacity_chart(canvas: Canvas) -> Chart:
    results, views = canvas.results, {}
    if (size := capital(results)) and (curves := results.table("capacity")).height:
        capitals = curves["capital"].unique().sort().to_list()
        ticks = [10.0**power for power in range(19) if capitals[0] <= 10.0**power <= capitals[-1]]
        ticks = ticks if len(ticks) > 1 else capitals
        x = axis("Capital", type="log", tickvals=ticks, ticktext=list(map(money, ticks)))
        ends = math.log10(min(size, capitals[0])), math.log10(max(size, capitals[-1]))
        x["range"] = [ends[0] - 0.2, ends[1] + 0.3]  # room for the last tick's words
        own = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "x0": size, "x1": size}
        for title, column, style in (("Sharpe ratio", "sharpe", ".2f"), ("Mean", "mean", ".1~%")):
            traces = [
                canvas.line(c["strategy"][0], c["capital"], c[column], f"%{{text}}: %{{y:{style}}}")
                | {"text": list(map(money, c["capital"]))}
                for c in curves.partition_by("strategy")
            ]
            y = axis(f"Net {title}".replace("Mean", "mean"), style, **_near_break_even(traces))
            views[title] = figure(traces, x, y, shapes=[own | {"line": GUIDE}])
    note = f"The dotted line is this run's capital. {weights_note(results)}"
    return Chart("capacity", "What more capital does", views, note)


def _near_break_even(traces: list[Trace]) -> dict[str, Any]:
    """One strategy's deep losses at high costs must not flatten the part above zero."""
    levels = [level for trace in traces for level in trace["y"] if level is not None]
    starts = [trace["y"][0] for trace in traces if trace["y"][0] is not None]
    top = max(levels, default=0.0)
    floor = min([0.0, *starts]) - 0.4 * top
    return {"range": [floor, 1.05 * top]} if top > 0 and min(levels) < floor else {}
