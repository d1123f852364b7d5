"""A result in brief, as a notebook shows it."""

from collections.abc import Sequence
from dataclasses import replace
from io import StringIO

from rich.console import Console

from halfwidth.core.console import NO_FORMULAS
from halfwidth.report.page import Paragraph, Point, Points, environment
from halfwidth.report.table import Table
from halfwidth.report.terminal import plain_text, print_table, summary_table
from halfwidth.report.verdict import verdict
from halfwidth.runs.results import RunTables

_WIDTH = 100  # in characters
Part = Paragraph | Points | Table


class Summarised:
    """Shows its summary as a value in a notebook or at a prompt, and when it is printed."""

    def _summary(self) -> list[Part]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._summary())

    def _repr_html_(self) -> str:
        """With no script and no style sheet, so that it takes the notebook's own look."""
        template = environment().get_template("summary.jinja")
        return template.render(parts=self._summary(), no_formulas=NO_FORMULAS)


def run_summary(results: RunTables) -> list[Part]:
    """The verdict's headline, the strategies' figures, and whatever must not be missed."""
    headline, points = verdict(results)
    assert isinstance(headline, Paragraph)
    assert isinstance(points, Points)
    tables = [] if results.metrics.is_empty() else [summary_table(results, _WIDTH)]
    alerts = [point for point in points.points if point.alert and point.heading != "Failed"]
    alerts = [
        replace(point, text=point.text.replace("Checks", "the report's Checks")) for point in alerts
    ]
    return [*tables, headline, Points([*failure_points(results.failures), *alerts])]


def failure_points(failures: Sequence[dict[str, str]]) -> list[Point]:
    text = "{strategy}, in {month}: {message}"
    return [Point("Failed", text.format_map(failure), alert=True) for failure in failures]


def as_text(parts: Sequence[Part]) -> str:
    text = StringIO()
    console = Console(file=text, width=_WIDTH, force_jupyter=False, force_terminal=False)
    for part in parts:
        if isinstance(part, Table):
            print_table(part, console)
        elif isinstance(part, Paragraph):
            console.print(plain_text(part.text))
        else:
            for point in part.points:
                console.print(plain_text(f"{point.heading}: {point.text}"))
    return "\n".join(line.rstrip() for line in text.getvalue().rstrip().splitlines())
