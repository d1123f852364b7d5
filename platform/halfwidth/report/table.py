"""A table as a reader sees it. The page, the terminal and LaTeX each set the same one."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

Row = Mapping[str, Any]

MINUS = "−"
MISSING = "–"
LEAST_SHADED_RANGE = 0.05


@dataclass(frozen=True)
class Cell:
    """Plain text, with significance stars and a smaller second line.

    On the page, ``tint`` shades it from red at −1 to blue at 1.
    """

    text: str
    stars: str = ""
    detail: str = ""
    tint: float = 0.0


@dataclass(frozen=True)
class Column:
    """``show`` turns a row into this column's cell. Neighbours of one ``group`` share a heading."""

    title: str
    show: Callable[[Row], Cell | str]
    group: str = ""
    numeric: bool = True


@dataclass(frozen=True)
class Table:
    """Neighbouring records with the same ``heading`` are set under it."""

    key: str
    title: str
    columns: Sequence[Column]
    records: Sequence[Row]
    note: str = ""
    folded: bool = False
    heading: Callable[[Row], str] = lambda row: ""

    @property
    def rows(self) -> list[list[Cell]]:
        shown = ([column.show(record) for column in self.columns] for record in self.records)
        return [[cell if isinstance(cell, Cell) else Cell(cell) for cell in row] for row in shown]

    @property
    def blocks(self) -> list[tuple[str, list[list[Cell]]]]:
        """The rows, under their headings."""
        runs = groupby(zip(self.records, self.rows, strict=True), lambda x: self.heading(x[0]))
        return [(heading, [row for _, row in run]) for heading, run in runs]

    @property
    def groups(self) -> list[tuple[str, int]]:
        """Each run of columns' shared heading and its width; empty if no column has one."""
        runs = groupby(column.group for column in self.columns)
        spans = [(group, len(list(run))) for group, run in runs]
        return spans if any(group for group, _ in spans) else []


def text_column(title: str, key: str) -> Column:
    return Column(
        title, lambda row: MISSING if row.get(key) is None else str(row[key]), numeric=False
    )


STRATEGY = text_column("Strategy", "strategy")


def number_column(title: str, key: str, digits: int = 2, group: str = "") -> Column:
    return Column(title, lambda row: number(row.get(key), digits), group)


def percent_column(title: str, key: str, digits: int = 1, group: str = "") -> Column:
    return Column(title, lambda row: percent(row.get(key), digits), group)


def tinted_columns(records: Sequence[Row], show: Callable[[float | None], str]) -> list[Column]:
    """One for each name in the records' ``values``, shaded on one scale."""
    names = dict.fromkeys(name for row in records for name in row["values"])
    sizes = sorted(abs(value) for row in records for value in row["values"].values() if value)
    # One outlier must not pale the rest, and rounding error must not be shaded.
    full = max(sizes[len(sizes) * 9 // 10] if sizes else 0.0, LEAST_SHADED_RANGE)

    def column(name: str) -> Column:
        def cell(row: Row) -> Cell:
            value = row["values"].get(name)
            return Cell(show(value), tint=max(-1.0, min((value or 0.0) / full, 1.0)))

        return Column(name, cell)

    return list(map(column, names))


def number(value: float | None, digits: int = 2) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{value:z,.{digits}f}".replace("-", MINUS)


def percent(value: float | None, digits: int = 1) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{number(100 * value, digits)}%"


def money(value: float | None) -> str:
    """For example "2.5 million". The currency is the data's, which a run does not know."""
    if value is None or not math.isfinite(value):
        return MISSING
    value = float(f"{value:.3g}")
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if value >= size:
            return f"{value / size:,.12g} {word}"
    return f"{value:,.12g}"


def p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else number(value, 3)


def stars(p: float | None) -> str:
    """One, two or three for significance at 10%, 5% and 1%."""
    return "" if p is None else "*" * sum(p <= level for level in (0.10, 0.05, 0.01))


def count(how_many: int, singular: str, plural: str | None = None) -> str:
    return f"{how_many:,} {singular if how_many == 1 else plural or singular + 's'}"


def listed(names: Sequence[str], most: int = 4) -> str:
    """For example "A, B and C", or "A, B, C and 7 more"."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
