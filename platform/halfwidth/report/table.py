"""A table as a reader sees it. The page, the terminal and LaTeX each set the same one."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

MINUS = "−"
MISSING = "–"

# Control characters and bidirectional overrides, which would act on a terminal or reorder a line.
_INVISIBLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


@dataclass(frozen=True)
class Cell:
    """Plain text, with significance stars and a smaller second line."""

    text: str
    stars: str = ""
    detail: str = ""


@dataclass(frozen=True)
class Column:
    """``show`` turns a row into this column's cell. Neighbours of one ``group`` share a heading."""

    title: str
    show: Callable[[Mapping[str, Any]], Cell | str]
    group: str = ""
    numeric: bool = True


@dataclass(frozen=True)
class Table:
    key: str
    title: str
    columns: Sequence[Column]
    records: Sequence[Mapping[str, Any]]
    note: str = ""
    folded: bool = False

    @property
    def rows(self) -> list[list[Cell]]:
        shown = ([column.show(record) for column in self.columns] for record in self.records)
        return [[cell if isinstance(cell, Cell) else Cell(cell) for cell in row] for row in shown]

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


def number_column(title: str, key: str, digits: int = 2, group: str = "") -> Column:
    return Column(title, lambda row: number(row.get(key), digits), group)


def percent_column(title: str, key: str, digits: int = 1, group: str = "") -> Column:
    return Column(title, lambda row: percent(row.get(key), digits), group)


def number(value: float | None, digits: int = 2) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{value:z,.{digits}f}".replace("-", MINUS)


def percent(value: float | None, digits: int = 1) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{number(100 * value, digits)}%"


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


def printable(text: str) -> str:
    return _INVISIBLE.sub(" ", text)
