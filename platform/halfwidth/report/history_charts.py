"""Charts of the portfolios month by month: what they left out, and how sure they were."""

import polars as pl

from halfwidth.report.canvas import Canvas, short_labels
from halfwidth.report.page import Chart
from halfwidth.report.style import INK, Figure, Trace, axis, faint, series_line
from halfwidth.report.table import listed

_TRAILING_MONTHS = 12
_EARNED_MONTHS = 36  # a shorter mean is mostly noise, and dwarfs the band
_RAW = "#8a929c"
_THIN = {"width": 1.2}


def zeros_chart(canvas: Canvas) -> Chart:
    names = [row["strategy"] for row in canvas.rows if row["zero_share_max"]]
    spans = {f"Mean of the last {_TRAILING_MONTHS} months": _TRAILING_MONTHS, "Each month": 1}
    y, views = axis(tickformat=".0%", range=[-0.02, 1.02]), {}
    for title, months in spans.items() if names else ():
        traces = {}
        for name in names:
            share = canvas.ledgers[name]["zero_share"].rolling_mean(months, min_samples=1)
            traces[name] = canvas.history(name, share, "%{y:.0%}")
        views[title] = canvas.over_time(_favour_intervals(canvas, traces), y)
    note = "The part of its universe that each strategy did not hold."
    return Chart("zeros", "Share of zero weights", views, note)


def width_chart(canvas: Canvas) -> Chart:
    traces = {}
    for names in canvas.distinct(["half_width"]):
        name = next((name for name in names if name in canvas.with_intervals), names[0])
        trace = canvas.history(name, canvas.ledgers[name]["half_width"], "±%{y:.2%}")
        traces[name] = trace | {"name": listed([canvas.labels[each] for each in names], most=2)}
    y = axis(tickformat=".2~%", rangemode="tozero")
    views = {"": canvas.over_time(_favour_intervals(canvas, traces), y)} if traces else {}
    note = (
        "The mean half-width of the monthly forecasts in each strategy's universe, at the "
        "strategy's own confidence level, or 95% if it has none."
    )
    return Chart("width", "Width of the intervals", views, note)


def _favour_intervals(canvas: Canvas, traces: dict[str, Trace]) -> list[Trace]:
    """These charts are about strategies that act on the intervals: the others start hidden."""
    shown = [name for name in traces if name in canvas.with_intervals][:6] or list(traces)[:6]
    return [
        trace | {"visible": True if name in shown else "legendonly", "line": trace["line"] | _THIN}
        for name, trace in traces.items()
    ]


def size_chart(canvas: Canvas) -> Chart:
    traces, groups = [], canvas.distinct(["size_rank_min", "size_rank_median"])
    universes = [canvas.strategies[names[0]]["universe"] or "all assets" for names in groups]
    labels = short_labels(universes)
    for position, (names, universe) in enumerate(zip(groups, universes, strict=True)):
        ledger = canvas.ledgers[names[0]]
        for column, word, dash in (("median", "median", "solid"), ("min", "smallest", "dot")):
            trace = canvas.history(names[0], ledger[f"size_rank_{column}"], "%{y:.0%}")
            line = series_line(position) | {"dash": dash}
            name = f"{labels[universe]}: {word}"
            traces.append(trace | {"name": name, "line": line, "visible": True})
    y = axis("Size percentile", ".0%", range=[-0.02, 1.02])
    views = {"": canvas.over_time(traces, y)} if traces else {}
    note = "Where each universe's median and smallest asset rank by size among all assets."
    return Chart("size", "Size rank of the universes", views, note)


def expected_chart(canvas: Canvas) -> Chart:
    known = [name for name, rows in canvas.ledgers.items() if rows["expected"].is_finite().any()]
    known.sort(key=lambda name: name not in canvas.with_intervals)
    note = (
        "The portfolio's expected monthly excess return before costs, as known when it was "
        "bought. The band is a 95% interval for that expectation; the return itself varies far "
        "more. The model's raw figure is too high for weights that were chosen from its forecasts. "
        "Its own band takes the weights as given, and needs the covariance of the errors."
    )
    views = {name: _expected_figure(canvas, name) for name in known}
    return Chart("expected", "Month by month", views, note)


def _expected_figure(canvas: Canvas, name: str) -> Figure:
    ledger, colour = canvas.ledgers[name], canvas.line_style(name)["color"]

    def line(title: str, y: pl.Series, **style: object) -> Trace:
        trace = canvas.history(name, y, "%{y:.2%}")
        return trace | {"name": title, "visible": True, "line": {"color": colour, **_THIN}, **style}

    def band(title: str, figure: str, shade: str, **style: object) -> list[Trace]:
        if not ledger[f"{figure}_lower"].is_finite().any():
            return []
        edge = {"line": {"color": shade, "width": 0}, "legendgroup": figure, **style}
        fill = {"fill": "tonexty", "fillcolor": faint(shade)}
        return [
            line(title, ledger[f"{figure}_upper"], showlegend=False, **edge),
            line(title, ledger[f"{figure}_lower"], **fill, **edge),
        ]

    earned = ledger["gross"].rolling_mean(_EARNED_MONTHS)
    traces = [
        *band("95% band", "calibrated", colour),
        line("Calibrated", ledger["calibrated"], line={"color": colour, "width": 2}, legendrank=1),
        line("Model's raw figure", ledger["expected"], line={"color": _RAW, **_THIN}),
        *band("Raw 95% band", "expected", _RAW, visible="legendonly"),
    ]
    if earned.is_finite().any():
        title = f"Earned, mean of the last {_EARNED_MONTHS} months"
        traces.append(line(title, earned, line={"color": INK, "width": 1.2, "dash": "dot"}))
    return canvas.over_time(traces, axis(tickformat=".2~%"), height=300)
