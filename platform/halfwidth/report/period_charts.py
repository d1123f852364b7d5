"""Charts of how return and risk changed through the test."""

from halfwidth.evaluate.periods import rolling_table
from halfwidth.report.canvas import Canvas
from halfwidth.report.page import Chart
from halfwidth.report.style import axis


def rolling_charts(canvas: Canvas) -> list[Chart]:
    table = rolling_table(canvas.series)
    if table.is_empty():
        return []
    parts, window = table.partition_by("strategy"), table["window_months"][0]
    figures = (
        ("sharpe", "Sharpe ratio", ".2~f", "A line that drifts down is an edge that is fading."),
        ("volatility", "volatility", ".1~%", "It shows whether the risk taken stayed steady."),
    )
    charts = []
    for column, title, style, use in figures:
        tip = f"%{{x|%b %Y}}: %{{y:{style}}}"
        traces = [canvas.line(p["strategy"][0], p["month"], p[column], tip) for p in parts]
        for trace in traces:
            trace["line"] |= {"width": 1.2}
        view = canvas.over_time(traces, axis(tickformat=style, rangemode="tozero"))
        note = f"Annualised, from the net returns of the {window} months to each date. {use}"
        charts.append(Chart(f"rolling-{column}", f"Rolling {title}", {"": view}, note))
    return charts
