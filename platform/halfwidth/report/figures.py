"""The report's charts, as plotly figures."""

from collections.abc import Mapping
from typing import Any

from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.report.canvas import Canvas
from halfwidth.report.html import report_sections
from halfwidth.report.page import Chart
from halfwidth.report.style import BASE_LAYOUT, INK, label
from halfwidth.runs.results import RunTables

_TITLE_HEIGHT, _LEGEND_ROW, _NAMES_IN_A_ROW = 50, 22, 6


def report_charts(results: RunTables) -> dict[str, Chart]:
    """Those that this run has, in the report's order, by a name that can be typed."""
    blocks = (block for section in report_sections(Canvas(results)) for block in section.blocks)
    charts = (block for block in blocks if isinstance(block, Chart) and block.views)
    return {chart.key.replace("-", "_"): chart for chart in charts}


def plotly_figure(charts: Mapping[str, Chart], name: str, view: str | None) -> Any:
    import plotly.graph_objects as go

    if (chart := charts.get(str(name).replace("-", "_"))) is None:
        raise InputError(
            f"This run has no chart {name!r}.{did_you_mean(str(name), charts)} It has "
            f"{', '.join(charts) or 'none'}."
        )
    view = next(iter(chart.views)) if view is None else view
    if view not in chart.views:
        raise InputError(
            f"view: the chart {name} has no view {view!r}. It has "
            f"{', '.join(map(repr, chart.views))}."
        )
    figure = go.Figure(chart.views[view])
    # An older plotly lacks some of these refinements.
    base = go.Layout(BASE_LAYOUT, skip_invalid=True)
    listed = sum(bool(trace.name) and trace.showlegend is not False for trace in figure.data)
    legend = -(-listed // _NAMES_IN_A_ROW) * _LEGEND_ROW if figure.layout.showlegend else 0
    title = label(f"{chart.title}: {view}" if view else chart.title)
    return figure.update_layout(
        template={"layout": base},
        title={"text": title, "font": {"color": INK, "size": 15}, "x": 0.01, "y": 0.97},
        margin={"t": _TITLE_HEIGHT + legend},
        height=(figure.layout.height or 340) + _TITLE_HEIGHT + legend,
    )
