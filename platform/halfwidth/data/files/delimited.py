"""CSV and its relatives, streamed in blocks of whole lines.

Arrow parses a clean block straight into numbers. A block that it cannot take, or whose rows are
not one to a line, goes through Python's ``csv``, which knows each row's line.
"""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import TextIO

import polars as pl
import pyarrow as pa
import pyarrow.csv as arrow_csv

from halfwidth.config.reading import DecimalMark, ReadingConfig
from halfwidth.core.encoding import (
    choose_encoding,
    encoding_advice,
    is_undecoded,
    readable,
)
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.core.limits import MAX_COLUMNS, MAX_LINE_CHARACTERS
from halfwidth.data.files.header import SEARCHED_ROWS, Header, find_header
from halfwidth.data.files.margins import is_footnote, report_lines
from halfwidth.data.files.numbers import MISSING_WORDS
from halfwidth.data.files.source import ROW, Row, Source, numbered, text_frame
from halfwidth.data.files.unpack import open_bytes

BLOCK_CHARACTERS = 32 << 20
_HEAD_CHARACTERS = 1 << 19
_SEPARATORS = ",;\t|"


class DelimitedSource(Source):
    row_word = "line"

    def __init__(
        self, path: Path, reading: ReadingConfig, expect: Sequence[str], reading_key: str
    ) -> None:
        self.label, self._path, self._reading_key = str(path), path, reading_key
        with open_bytes(path) as file:
            self._encoding, remark = choose_encoding(file.read(1 << 20), reading.encoding)
        if remark:
            self.remark(Finding("note", "files", f"{path}: {reading_key}.encoding {remark}"))
        with self._open() as stream:
            head = self._read_block(stream, _HEAD_CHARACTERS)
        self._separator, self._header, self._header_line = self._find_layout(head, expect)
        self.names = [readable(name) for name in self._header.names]
        self._report(self._header.labels, "labels")
        self.point_is_usual = self._separator == ","
        self._named_width = max(at + 1 for at, name in enumerate(self.names) if name.strip())

    def batches(
        self,
        positions: Sequence[int],
        numeric: Collection[int] = (),
        mark: DecimalMark | None = None,
    ) -> Iterator[pl.DataFrame]:
        self._report(self._header.titles, "a title")
        return self._batches(positions, set(numeric) if mark else set(), mark, BLOCK_CHARACTERS)

    def sample(self, positions: Sequence[int]) -> pl.DataFrame | None:
        return next(self._batches(positions, set(), None, _HEAD_CHARACTERS, strict=False), None)

    def rows(self) -> Iterator[Row]:
        """Every row of the file but its labels, from its first line."""
        labels = {line for line, _ in self._header.labels}
        with self._open() as stream:
            line = 1
            while block := self._read_block(stream, BLOCK_CHARACTERS):
                rows = self._split(block, self._separator, line)
                yield from (row for row in rows if row[0] not in labels)
                line += block.count("\n")

    def _report(self, rows: Sequence[Row], taken_for: str) -> None:
        report_lines(self, [(line, list(map(readable, cells))) for line, cells in rows], taken_for)

    @contextmanager
    def _open(self) -> Iterator[TextIO]:
        with open_bytes(self._path) as file:
            try:
                yield io.TextIOWrapper(file, self._encoding, errors="surrogateescape")
            except UnicodeError as error:
                raise InputError(
                    f"{self.label}: not valid {self._encoding}, or cut short. "
                    f"{encoding_advice(self._reading_key)}"
                ) from error

    def _read_block(self, stream: TextIO, size: int) -> str:
        """About ``size`` characters, ending with a line and outside quotes."""
        parts = [stream.read(size)]
        quotes = parts[0].count('"') if '"' in parts[0] else 0
        for _ in range(100):  # a stray quote never closes
            parts.append(stream.readline(MAX_LINE_CHARACTERS))
            if len(parts[-1]) >= MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{self.label}: a line is longer than {MAX_LINE_CHARACTERS:,} characters, "
                    "which is the limit. Is this a table?"
                )
            quotes += parts[-1].count('"')
            if quotes % 2 == 0:
                break
        return "".join(parts)

    def _split(self, text: str, separator: str, line: int, strict: bool = True) -> Iterator[Row]:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        start = line
        try:
            for cells in reader:
                end = line + reader.line_num
                # A quote that is never closed would swallow the rows below it without a trace.
                if strict and end - start > 1 and self._holds_rows(cells):
                    raise csv.Error("a quoted value runs over the rows below it")
                yield start, cells
                start = end
        except csv.Error as error:
            if strict:
                raise InputError(
                    f"{self.label}, line {start}: {error}. Look for a quote that is not closed."
                ) from error

    def _holds_rows(self, cells: list[str]) -> bool:
        lines = (line for cell in cells for line in cell.split("\n")[1:])
        return any(line.count(self._separator) >= max(1, len(self.names) - 1) for line in lines)

    def _find_layout(self, head: str, expect: Sequence[str]) -> tuple[str, Header, int]:
        """The separator under which the header is best and the rows below are as wide as it."""
        if not head.strip():
            raise InputError(f"{self.label}: the file is empty. Export or download it again.")
        if head.lstrip()[:9].lower().startswith(("<!doctype", "<html", "<?xml", "{", "%pdf")):
            raise InputError(f"{self.label}: a web page or document, not a table. Export a CSV.")
        if head.count("\0") > len(head) / 20:
            raise InputError(
                f"{self.label}: neither text nor Parquet, Feather, Stata, SAS or Excel. "
                "Save it in one of these formats."
            )
        declared = re.match(r'"?sep=(.)"?\n', head, re.IGNORECASE)
        text, first = (head[declared.end() :], 2) if declared else (head, 1)
        layouts: list[tuple[tuple[int, ...], str, Header, int]] = []
        for separator in declared[1] if declared else _SEPARATORS:
            if layouts and separator not in text:
                continue
            rows = list(islice(self._split(text, separator, first, False), SEARCHED_ROWS + 20))
            if max((len(cells) for _, cells in rows), default=0) > MAX_COLUMNS:
                raise InputError(f"{self.label}: more than {MAX_COLUMNS:,} columns, the limit.")
            if header := find_header(rows, expect):
                width, (line, cells) = len(header.names), rows[header.last_row]
                agreeing = sum(len(cells) == width for _, cells in rows[header.last_row :])
                score = (width > 1, header.expected, agreeing, width)
                layouts.append((score, separator, header, line + "".join(cells).count("\n")))
        if not layouts:
            raise InputError(
                f"{self.label}: no row of column names in the first {SEARCHED_ROWS} lines. Add one."
            )
        return max(layouts, key=lambda layout: layout[0])[1:]

    def _batches(
        self,
        positions: Sequence[int],
        typed: set[int],
        mark: DecimalMark | None,
        size: int,
        strict: bool = True,
    ) -> Iterator[pl.DataFrame]:
        with self._open() as stream:
            for _ in range(self._header_line):
                stream.readline()
            line, following = self._header_line + 1, self._read_block(stream, size)
            while block := following:
                if not (following := self._read_block(stream, size)):
                    block = self._without_footnotes(block, line)
                breaks = block.count("\n")
                frame = self._parse_quickly(block, positions, typed, mark)
                if frame is not None and frame.height == breaks + (not block.endswith("\n")):
                    yield numbered(frame, line)
                else:
                    yield self._parse_carefully(block, positions, line, strict)
                line += breaks

    def _without_footnotes(self, block: str, first: int) -> str:
        cut = end = len(block)
        while end > 0:
            start = block.rfind("\n", 0, end - 1) + 1
            text = block[start:end]
            cells = next(self._split(text, self._separator, 0, False), (0, [text]))[1]
            if text.count('"') % 2 == 0 and is_footnote(cells, self._named_width):
                cut = start
            elif "".join(cells).strip():
                break
            end = start
        if cut < len(block):
            line = first + block.count("\n", 0, cut)
            self._report(list(self._split(block[cut:], self._separator, line, False)), "footnotes")
        return block[:cut]

    def _parse_quickly(
        self, block: str, positions: Sequence[int], typed: set[int], mark: DecimalMark | None
    ) -> pl.DataFrame | None:
        """Takes out of ``typed`` the columns that Arrow cannot parse, for the blocks to come."""
        quoted = '"' in block
        if not block or (quoted and f'{self._separator} "' in block):
            return None
        data = pa.py_buffer(block.encode("utf-8", "surrogateescape"))
        for floats in (typed, set()) if typed else (typed,):
            types = {str(at): pa.float64() if at in floats else pa.string() for at in positions}
            try:
                table = arrow_csv.read_csv(
                    data,
                    arrow_csv.ReadOptions(
                        column_names=list(map(str, range(len(self.names)))), block_size=8 << 20
                    ),
                    arrow_csv.ParseOptions(
                        delimiter=self._separator,
                        ignore_empty_lines=False,
                        newlines_in_values=quoted,
                    ),
                    arrow_csv.ConvertOptions(
                        column_types=types,
                        include_columns=list(types),
                        null_values=MISSING_WORDS,
                        decimal_point=mark or ".",
                    ),
                )
            except pa.ArrowInvalid:
                continue
            frame = pl.DataFrame(table)
            typed -= {at for at in typed - floats if not _is_plain(frame[str(at)], mark)}
            return frame
        return None

    def _parse_carefully(
        self, block: str, positions: Sequence[int], first: int, strict: bool
    ) -> pl.DataFrame:
        rows = [
            (line, cells)
            for line, cells in self._split(block, self._separator, first)
            if len(cells) > 1 or "".join(cells).strip()
        ]
        for line, cells in rows:
            if not "".join(cells).strip():
                continue  # the table counts blank rows
            if strict:
                self._check_row(line, cells, positions)
            else:
                cells[:] = map(readable, cells)
        return text_frame(rows, positions).select(*map(str, positions), ROW)

    def _check_row(self, line: int, cells: list[str], positions: Sequence[int]) -> None:
        width = len(self.names)
        if len(cells) < self._named_width or "".join(cells[width:]).strip():
            remedy = "Put quotes around values that hold the separator"
            raise InputError(
                f"{self.label}, line {line}: {len(cells)} values under {width} column names "
                f"({readable(self._separator.join(cells))[:60]!r}). "
                f"{remedy if len(cells) > width else 'Complete or remove the line'}."
            )
        if not "".join(cells).isascii():
            for at in positions:
                if at < len(cells) and is_undecoded(cells[at]):
                    raise InputError(
                        f"{self.label}, line {line}, column {self.names[at]!r}: "
                        f"{readable(cells[at])[:60]!r} is not {self._encoding} text. "
                        f"{encoding_advice(self._reading_key)}"
                    )


def _is_plain(text: pl.Series, mark: DecimalMark | None) -> bool:
    number = rf"^ *[-+]?[0-9]*[{mark}]?[0-9]+(?:[eE][-+]?[0-9]+)? *$"
    return (text.str.contains(number) | text.is_in(MISSING_WORDS)).all()
