"""Charts of what drives each model's forecasts: importance, and marginal effects."""

import polars as pl

from halfwidth.report.canvas import AXIS_NAME_LENGTH, names_axis, short_labels
from halfwidth.report.page import Block, Chart
from halfwidth.report.style import (
    DIVERGING,
    MUTED,
    Figure,
    Trace,
    axis,
    faint,
    figure,
    series_line,
    values,
)
from halfwidth.runs.results import RunTables, has_table

_MOST_BARS = 15
_EFFECT_COLUMNS, _MOST_EFFECTS = 3, 6
_ROW_HEIGHT = 20


def driver_charts(results: RunTables) -> list[Block]:
    """None for a table of forecasts, or for an earlier release's run."""
    if not has_table(results, "importance"):
        return []
    overall = results.table("importance").drop_nulls("importance")
    by_refit, effects = results.table("importance_by_refit"), results.table("marginal_effects")
    bars, history, curves = {}, {}, {}
    for position, model in enumerate(results.models):
        leading = (
            overall.filter(model=model)
            .sort("importance", descending=True, maintain_order=True)
            .head(_MOST_BARS)
        )
        if leading.is_empty():
            continue
        names, colour = leading["feature"].to_list(), series_line(position)["color"]
        bars[model] = _bars(leading, colour)
        history[model] = _history(by_refit.filter(model=model), names)
        own = effects.filter(model=model)
        if shown := [name for name in names if name in own["feature"]][:_MOST_EFFECTS]:
            curves[model] = _effects(own, shown, colour)
    month = f" in {effects['month'][0]:%B %Y}" if effects.height else ""
    notes = (
        "How far the out-of-sample R² of the cross-section falls when every asset is given the "
        "median of one characteristic, with a 95% interval. Below zero, the model did "
        "better without it. Characteristics that say the same thing share their importance.",
        "The same for each refit's own test months, which are few, so single cells are noisy.",
        f"The monthly forecast{month} with one characteristic at a percentile, less that with it "
        "at the median, averaged over the assets. These are the most important characteristics. "
        f"The 95% band is for each point alone. It is too narrow for the true effect where the "
        "model has shrunk a curve or cannot fit it, as a linear model cannot.",
    )
    return [
        Chart("importance", "Importance", bars, notes[0], half=True),
        Chart("importance-history", "Importance by refit", history, notes[1], half=True),
        Chart("effects", "Marginal effects", curves, notes[2]),
    ]


def _height(names: list[str]) -> int:
    return 90 + _ROW_HEIGHT * len(names)


def _bars(leading: pl.DataFrame, colour: str) -> Figure:
    names = leading["feature"].to_list()
    errors = {
        "array": values(leading["upper"] - leading["importance"]),
        "color": MUTED,
        "thickness": 1,
        "width": 2,
    }
    trace = {
        "type": "bar",
        "orientation": "h",
        "x": values(leading["importance"]),
        "y": list(range(len(names))),
        "error_x": errors,
        "marker": {"color": colour},
        "hovertemplate": "%{x:.3%}<extra></extra>",
    }
    x = axis("Fall in R²", ".3~%")
    return figure([trace], x, names_axis(names), _height(names), showlegend=False)


def _history(table: pl.DataFrame, names: list[str]) -> Figure:
    cells = [values(table.filter(feature=name)["importance"]) for name in names]
    trace = {
        "type": "heatmap",
        "x": [month.isoformat() for month in table["first_test"].unique(maintain_order=True)],
        "z": cells,
        "zmid": 0,
        "colorscale": DIVERGING,
        "colorbar": {"tickformat": ".2~%", "thickness": 10, "outlinewidth": 0},
        "hovertemplate": "From %{x|%b %Y}: %{z:.3%}<extra></extra>",
    }
    x = axis("Start of the refit's test", type="date", showgrid=False)
    return figure([trace], x, names_axis(names), _height(names), showlegend=False)


def _effects(table: pl.DataFrame, names: list[str], colour: str) -> Figure:
    """A panel for each characteristic, all on one vertical scale."""
    traces: list[Trace] = []
    axes, titles = {}, short_labels(names, AXIS_NAME_LENGTH)
    for number, name in enumerate(names, 1):
        rows, suffix = table.filter(feature=name), str(number) if number > 1 else ""
        common = {
            "type": "scatter",
            "mode": "lines",
            "x": values(rows["quantile"]),
            "xaxis": f"x{suffix}",
            "yaxis": f"y{suffix}",
            "hovertemplate": "%{y:.2%} at %{x:.0%}<extra></extra>",
        }
        edge = common | {"line": {"width": 0, "color": colour}}
        traces += [
            edge | {"y": values(rows["upper"])},
            edge | {"y": values(rows["lower"]), "fill": "tonexty", "fillcolor": faint(colour)},
            common | {"y": values(rows["effect"]), "line": {"color": colour, "width": 2}},
        ]
        x = axis(tickformat=".0%", range=[0, 1], dtick=0.5, tickangle=0)
        axes[f"xaxis{suffix}"] = x | {"title": {"text": titles[name]}}
        axes[f"yaxis{suffix}"] = axis(
            tickformat=".2~%", showticklabels=(number - 1) % _EFFECT_COLUMNS == 0
        ) | ({"matches": "y"} if suffix else {})
    lines = -(-len(names) // _EFFECT_COLUMNS)
    grid = {"rows": lines, "columns": min(len(names), _EFFECT_COLUMNS), "pattern": "independent"}
    first = axes.pop("xaxis"), axes.pop("yaxis")
    return figure(traces, *first, 230 * lines, grid=grid | {"ygap": 0.35}, showlegend=False, **axes)
