"""A sweep's page: the verdict, each strategy's wealth at its points, and the summary."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import polars as pl

from halfwidth.evaluate.metrics import split_ledger
from halfwidth.report.colours import colour
from halfwidth.report.labels import shorten
from halfwidth.report.page import Chart, Paragraph, Point, Points, Section, html_page
from halfwidth.report.performance_charts import WEALTH_TIP, wealth_axis, wealth_path
from halfwidth.report.style import GUIDE, Figure, Trace, figure, hover, label, values
from halfwidth.report.table import Table
from halfwidth.runs.results import RunTables
from halfwidth.workflows.sweep.grid import Finished, short_key
from halfwidth.workflows.sweep.search import IS_BENCHMARK, Search

_LINES = 9
_VALUE_LENGTH = 24


def render_sweep(
    name: str,
    verdict: str,
    remarks: Sequence[Point],
    summary: Table,
    search: Search,
    finished: Finished,
) -> str:
    cut = _cutting_folders(finished)
    points = Points([replace(remark, text=cut(remark.text)) for remark in remarks])
    rows = [{key: cut(value) for key, value in row.items()} for row in summary.records]
    shown = [
        (replace(point, values={key: cut(value) for key, value in point.values.items()}), results)
        for point, results in finished
    ]
    sections = [
        Section("verdict", "Verdict", [Paragraph(cut(verdict)), points]),
        Section(
            "returns", "Returns", [_wealth_chart(search, shown), replace(summary, records=rows)]
        ),
    ]
    footer = (
        "These are simulated results on past data. The figures are in sweep.csv and spa.csv, and "
        "each point's folder has a report of its own."
    )
    if search.settings:
        footer += (
            " The SPA test drew {replicates:,} resamples, in blocks of {block_months} months."
        ).format(**search.settings)
    return html_page(name, sections, f"A sweep over {', '.join(finished[0][0].values)}", footer)


def _cutting_folders(finished: Finished) -> Callable[[Any], Any]:
    """A grid's absolute paths lose the folder that they share, and so still differ."""
    shared = set()
    for key in finished[0][0].values:
        paths = [PurePath(point.values[key].strip("'\"")) for point, _ in finished]
        if folders := [path.parent for path in paths if path.is_absolute()]:
            shared.add(os.path.commonpath(folders).rstrip("/") + "/")
    longest_first = sorted(shared, key=len, reverse=True)
    start = re.compile(f"(?<![^='\"])(?:{'|'.join(map(re.escape, longest_first))})")
    return lambda value: start.sub("", value) if isinstance(value, str) else value


def _wealth_chart(search: Search, finished: Finished) -> Chart:
    runs = {results.folder.name: results for _, results in finished}
    names = _point_names(finished)
    is_benchmark = pl.col("not_tested").eq_missing(IS_BENCHMARK)
    ranked = search.table.sort(
        is_benchmark, -pl.col("sharpe"), nulls_last=True, maintain_order=True
    )
    views = {
        rows["strategy"][0]: _wealth_figure(rows.head(_LINES).to_dicts(), runs, names)
        for rows in ranked.partition_by("strategy")
    }
    note = (
        "One strategy at each point, the highest Sharpe ratio first: excess returns net of costs, "
        "compounded from 1, on a log scale. Points that leave the strategy unchanged lie on one "
        "line, and a line ends at ruin. The dotted line is the benchmark at the first of them."
    )
    if len(finished) > _LINES:
        note += f" Only the best {_LINES} points are drawn."
    return Chart("wealth", "Cumulative returns", views, note)


def _point_names(finished: Finished) -> dict[str, str]:
    short = {
        key: shorten((point.values[key] for point, _ in finished), _VALUE_LENGTH)
        for key in finished[0][0].values
    }
    keys = shorten(map(short_key, short), _VALUE_LENGTH)
    return {
        results.folder.name: ", ".join(
            f"{keys[short_key(key)]}={short[key][value]}" for key, value in point.values.items()
        )
        for point, results in finished
    }


def _wealth_figure(
    rows: Sequence[Mapping[str, Any]], runs: Mapping[str, RunTables], names: Mapping[str, str]
) -> Figure:
    traces = [
        _line(runs[row["folder"]], row["strategy"], names[row["folder"]], {"color": colour(place)})
        for place, row in enumerate(rows)
    ]
    best, rival = runs[rows[0]["folder"]], rows[0]["benchmark"]
    if rival != rows[0]["strategy"] and rival in best.metrics["strategy"]:
        traces.append(_line(best, rival, shorten([rival], _VALUE_LENGTH)[rival], GUIDE))
    y = wealth_axis([level for trace in traces for level in trace["y"] if level])
    return figure(traces, {"type": "date", "showgrid": False, "ticks": "outside"}, y, height=380)


def _line(results: RunTables, strategy: str, name: str, style: Mapping[str, Any]) -> Trace:
    ledger = split_ledger(results.returns)[strategy]
    months, path = wealth_path(ledger["month"], ledger["net"].to_numpy())
    return {
        "type": "scatter",
        "mode": "lines",
        "name": label(name),
        "x": [month.isoformat() for month in months],
        "y": values(path),
        "line": {**style, "width": 1.6},
        "hovertemplate": hover(WEALTH_TIP),
    }
