"""What a run's charts share: its strategies' colours, its calendar and its recessions."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any

import polars as pl

from halfwidth.report.expected_returns import calibrated_ledgers
from halfwidth.report.index import index_ledger, index_name
from halfwidth.report.labels import shorten
from halfwidth.report.style import (
    INK,
    SHADE,
    Figure,
    Trace,
    axis,
    figure,
    hover,
    label,
    series_line,
    values,
)
from halfwidth.report.verdict import best_strategy, strategy_rows
from halfwidth.runs.results import RunTables

_LINES_AT_FIRST = 10
_NAME_LENGTH = 36
AXIS_NAME_LENGTH = 24


class Canvas:
    def __init__(self, results: RunTables) -> None:
        self.results = results
        self.rows = strategy_rows(results)
        ledgers = calibrated_ledgers(results)
        self.ledgers = {row["strategy"]: ledgers[row["strategy"]] for row in self.rows}
        self.index_name, self.index = index_name(results), index_ledger(results)
        # Whatever has net returns: the strategies, and then any index.
        self.series = self.ledgers | ({} if self.index is None else {self.index_name: self.index})
        best = best_strategy(self.rows)
        self.best_first = sorted(
            self.ledgers, key=lambda name: not best or name != best["strategy"]
        )
        self.strategies = {item["name"]: item for item in results.manifest["strategies"]}
        # Strategy and counterpart. A manifest of format 1 may not say who uses the intervals.
        self.pairs = results.table("interval_tests").select("strategy", "benchmark").rows()
        declared = {name for name, item in self.strategies.items() if item.get("uses_intervals")}
        self.with_intervals = declared | {name for name, _ in self.pairs}
        self.months: list[dt.date] = sorted({m for rows in ledgers.values() for m in rows["month"]})
        self.recessions = self._recessions()
        self.shown = self._shown_at_first()
        self.labels = short_labels(self.series)

    def line_style(self, name: str) -> dict[str, Any]:
        """A strategy keeps its colour in every chart."""
        if name not in self.ledgers:
            return {"color": INK, "dash": "dash", "width": 1.6}
        return series_line(list(self.ledgers).index(name))

    def line(self, name: str, x: Iterable[Any], y: Iterable[float | None], tip: str) -> Trace:
        points = values(y)
        return {
            "type": "scatter",
            "mode": "lines" if len(points) > 1 else "markers",
            "name": self.labels[name],
            "x": [item.isoformat() if isinstance(item, dt.date) else item for item in x],
            "y": points,
            "line": self.line_style(name),
            "visible": True if name in self.shown else "legendonly",
            "hovertemplate": hover(tip),
        }

    def history(self, name: str, y: Iterable[float | None], tip: str) -> Trace:
        """A line over the strategy's months."""
        return self.line(name, self.series[name]["month"], y, f"%{{x|%b %Y}}: {tip}")

    def over_time(self, traces: Sequence[Trace], y: dict[str, Any], height: int = 280) -> Figure:
        x = {"type": "date", "showgrid": False, "ticks": "outside", "tickcolor": "#c5cbd3"}
        return figure(traces, x, y, height, shapes=self.recessions)

    def _recessions(self) -> list[dict[str, Any]]:
        """A band from the start of a recession's first month to the end of its last."""
        if not self.months:
            return []
        first, last = self.months[0].replace(day=1), self.months[-1]
        spans = self.results.table("recessions").select("start", "end")
        band = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
        return [
            {
                **band,
                "x0": max(start.replace(day=1), first).isoformat(),
                "x1": min(end, last).isoformat(),
                "fillcolor": SHADE,
                "line": {"width": 0},
            }
            for start, end in spans.iter_rows()
            if end >= first and start <= last
        ]

    def _shown_at_first(self) -> set[str]:
        """Forty lines cannot be read: begin with the best, the benchmark and the first few."""
        best = best_strategy(self.rows)
        named = [best["strategy"], best["benchmark"]] if best else []
        names = [name for name in dict.fromkeys([*named, *self.ledgers]) if name in self.ledgers]
        return {*names[:_LINES_AT_FIRST], self.index_name}

    def distinct(self, columns: Sequence[str]) -> list[list[str]]:
        """The strategies that have these columns, grouped where they have the same values."""
        groups: dict[tuple[Any, ...], list[str]] = {}
        for name, ledger in self.ledgers.items():
            frame = ledger.select(pl.col(columns).cast(pl.Float64).fill_nan(None))
            if frame.drop_nulls().height:
                groups.setdefault(tuple(frame.iter_rows()), []).append(name)
        return list(groups.values())


def short_labels(names: Iterable[str], most: int = _NAME_LENGTH) -> dict[str, str]:
    """Give all the names of a legend or an axis at once, so that each keeps what differs."""
    return {name: label(short) for name, short in shorten(names, most).items()}


def names_axis(names: Sequence[str], first: int = 0, **more: Any) -> dict[str, Any]:
    """A row for each name, from the top down, at ``first`` and the whole numbers after it."""
    return axis(
        tickvals=list(range(first, first + len(names))),
        ticktext=list(short_labels(names, AXIS_NAME_LENGTH).values()),
        range=[first + len(names) - 0.5, first - 0.5],
        showgrid=False,
        zeroline=False,
        **more,
    )
