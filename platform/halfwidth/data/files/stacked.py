"""Files with several tables of dated rows, one under another, as Kenneth French's are."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import polars as pl

from halfwidth.config.reading import DecimalMark
from halfwidth.core.encoding import readable
from halfwidth.core.errors import InputError
from halfwidth.core.limits import MAX_STACKED_ROWS
from halfwidth.data.files.dates import DateParser
from halfwidth.data.files.margins import lacks_separators
from halfwidth.data.files.source import Row, Source, text_frame
from halfwidth.data.files.table import Table

_NUMBER = re.compile(r"[-+−]?[0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]+)?%?")
_PERIOD = re.compile(r"[0-9]{4,8}(?:\.0)?")


@dataclass
class _Section(Source):
    label: str
    title: str
    names: list[str]
    row_word: str
    point_is_usual: bool
    body: list[Row] = field(default_factory=list)

    def batches(
        self,
        positions: Sequence[int],
        numeric: Collection[int] = (),
        mark: DecimalMark | None = None,
    ) -> Iterator[pl.DataFrame]:
        for line, cells in self.body:
            named = len(self.names)
            if "".join(cells[named:]) or "".join(self.names[len(cells) :]):
                raise InputError(
                    f"{self.place(line)}: {len(cells)} values under {named} "
                    "column names. Mend the line, or download the file again."
                )
        yield text_frame(self.body, positions)


def monthly_tables(table: Table) -> list[tuple[str, Table]]:
    """Each table that is not annual, with the title above it. A plain table is its own only one."""
    sections = [] if table.calendar else _sections(table.source)
    if not sections:
        return [("", table)]
    monthly = [item for item in sections if any(len(cells[0]) != 4 for _, cells in item.body)]
    if not monthly:
        raise InputError(f"{table.label}: holds annual figures only. Use the monthly file.")
    for item in monthly:
        item.remarks, item.drops = table.source.remarks, table.source.drops
    return [(item.title, Table(item, table.reading, table.reading_key)) for item in monthly]


def _sections(source: Source) -> list[_Section]:
    rows = list(islice(source.rows(), MAX_STACKED_ROWS + 1))
    if len(rows) > MAX_STACKED_ROWS:
        raise InputError(f"{source.label}: more than {MAX_STACKED_ROWS:,} rows, the limit here.")
    sections: list[_Section] = []
    above: list[list[str]] = []  # the rows of text since the last dated row
    for line, raw in rows:
        cells = [cell.strip() if cell.isascii() else readable(cell).strip() for cell in raw]
        if not any(cells):
            continue
        if not (_PERIOD.fullmatch(cells[0]) or DateParser().readings(cells[0])):
            if sections and _has_only_numbers(cells[1:]) and (cells[0] or not above):
                raise _broken(source, line, f"{cells[0]!r} is not a date")
            if sections and not above and _is_run_together(cells):
                raise _broken(source, line, f"{cells[0][:40]!r} lacks its separators")
            above.append(cells)
            continue
        if above and _is_header(above[-1]):
            title = " ".join(above[-2]).strip() if len(above) > 1 else ""
            sections.append(
                _Section(source.label, title, above[-1], source.row_word, source.point_is_usual)
            )
        elif not sections:
            return []
        elif above:
            raise _broken(source, line, "text interrupts the table above this row")
        above = []
        sections[-1].body.append((line, cells))
    return sections


def _is_run_together(cells: list[str]) -> bool:
    return not any(cells[1:]) and cells[0][0].isdigit() and lacks_separators(cells[0])


def _is_header(cells: list[str]) -> bool:
    """Portfolios may be named by numbers, which the unnamed month column tells from data."""
    return any(cells[1:]) and not (cells[0] and _has_only_numbers(cells[1:]))


def _has_only_numbers(cells: list[str]) -> bool:
    return any(cells) and all(_NUMBER.fullmatch(cell) for cell in cells if cell)


def _broken(source: Source, line: int, cause: str) -> InputError:
    return InputError(f"{source.place(line)}: {cause}. Mend or remove it.")
