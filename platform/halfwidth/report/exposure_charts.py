"""Charts of what the strategies were exposed to, through time."""

import polars as pl

from halfwidth.report.canvas import Canvas, names_axis
from halfwidth.report.page import Chart
from halfwidth.report.position_tables import RANKS, exposures, factor_name
from halfwidth.report.style import DIVERGING, INK, PALETTE, Figure, axis, figure, values
from halfwidth.report.table import LEAST_SHADED_RANGE

_MOST_ROWS = 12
_ROW_HEIGHT = 20


def exposure_charts(canvas: Canvas) -> list[Chart]:
    table = exposures(canvas.results).with_columns(pl.col("exposure").fill_nan(None))
    yearly = table.group_by(
        "strategy", "kind", "name", "group", year=pl.col("month").dt.year(), maintain_order=True
    ).agg(pl.col("exposure").mean())
    parts = yearly.partition_by("strategy", as_dict=True)
    features, groups = {}, {}
    for name in (name for name in canvas.best_first if (name,) in parts):
        if (own := parts[name,].filter(kind="feature")).height:
            features[name] = _by_year(own, ".2f")
        for own in parts[name,].filter(kind="group").partition_by("name"):
            groups[f"{name}, by {own['name'][0]}"] = _by_year(own, ".0%")
    largest = f"Each year's mean, for up to {_MOST_ROWS} of the strategy's largest."
    notes = f"{largest} {RANKS}", f"{largest} Blue is net long and red is net short."
    return [
        _long_short_chart(canvas),
        _beta_chart(canvas, table.filter(kind="beta").drop_nulls("exposure")),
        Chart("feature-exposures", "Exposure to characteristics", features, notes[0]),
        Chart("group-exposures", "Net weight in groups", groups, notes[1]),
    ]


def _long_short_chart(canvas: Canvas) -> Chart:
    views = {}
    for name in canvas.best_first:
        ledger = canvas.ledgers[name]
        long, short = ledger["long_exposure"], -ledger["short_exposure"].abs()
        lines = ("Long", long, PALETTE[0]), ("Short", short, PALETTE[3]), ("Net", long + short, INK)
        traces = [
            canvas.history(name, y, "%{y:.0%}")
            | {"name": title, "visible": True, "line": {"color": colour, "width": 1.2}}
            for title, y, colour in lines
        ]
        views[name] = canvas.over_time(traces, axis(tickformat=",.0%"), 240)
    note = "As a share of capital. The gap between the long and short lines is the leverage."
    return Chart("long-short", "Long, short and net exposure", views, note)


def _beta_chart(canvas: Canvas, table: pl.DataFrame) -> Chart:
    parts = table.partition_by("strategy", as_dict=True)
    traces = [
        canvas.line(name, own["month"], own["exposure"], "%{x|%b %Y}: %{y:.2f}")
        for name in canvas.ledgers
        if (own := parts.get((name,))) is not None
    ]
    for trace in traces:
        trace["line"] |= {"width": 1}
    views = {"": canvas.over_time(traces, axis(tickformat=".2~f"), 240)} if traces else {}
    note = "The sum of each weight times its asset's past beta, as known when it was bought."
    return Chart("beta", "Market beta", views, note)


def _by_year(table: pl.DataFrame, style: str) -> Figure:
    years = table["year"].unique().sort().to_list()
    rows = (
        table.group_by("kind", "name", "group", maintain_order=True)
        .agg("year", "exposure", size=pl.col("exposure").abs().mean())
        .sort("size", descending=True, nulls_last=True, maintain_order=True)
        .head(_MOST_ROWS)
        .to_dicts()
    )
    names = list(map(factor_name, rows))
    cells = [dict(zip(row["year"], row["exposure"], strict=True)) for row in rows]
    reach = max(LEAST_SHADED_RANGE, *(abs(value or 0) for own in cells for value in own.values()))
    trace = {
        "type": "heatmap",
        "x": years,
        "z": [values(map(own.get, years)) for own in cells],
        "zmin": -reach,
        "zmax": reach,
        "colorscale": DIVERGING,
        "colorbar": {"tickformat": style, "thickness": 10, "outlinewidth": 0},
        "hovertemplate": f"%{{x}}: %{{z:{style}}}<extra></extra>",
    }
    x = axis(tickformat="d", showgrid=False) | ({"dtick": 1} if len(years) < 7 else {})
    height = 70 + _ROW_HEIGHT * len(names)
    return figure([trace], x, names_axis(names), height, showlegend=False)
