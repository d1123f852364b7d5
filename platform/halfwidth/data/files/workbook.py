"""Excel workbooks. Cells are taken as text, since one column may mix titles, text and numbers."""

import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import fastexcel
import polars as pl

from halfwidth.config.reading import DecimalMark
from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.core.findings import Finding, some
from halfwidth.core.names import normalise
from halfwidth.data.files.header import SEARCHED_ROWS, Header, find_header
from halfwidth.data.files.margins import is_footnote, report_lines
from halfwidth.data.files.sheet_extent import check_extent
from halfwidth.data.files.source import Row, Source, numbered


class WorkbookSource(Source):
    def __init__(
        self, path: Path, label: str, sheet: str | None, expect: Sequence[str], reading_key: str
    ) -> None:
        try:
            book = fastexcel.read_excel(path.read_bytes())
            named = [name for name in book.sheet_names if normalise(name) == normalise(sheet or "")]
            if sheet is not None and not named and len(book.sheet_names) > 1:
                raise InputError(
                    f"{label}: {reading_key}.sheet is {sheet!r}, but the sheets are "
                    f"{book.sheet_names}.{did_you_mean(sheet, book.sheet_names)}"
                )
            check_extent(path, label, named or book.sheet_names)
            texts = {name: _load(book, name, "string") for name in named or book.sheet_names}
            name, header = _choose_sheet(texts, expect, label, reading_key)
            self._text, self._numbers = texts[name], _load(book, name, "float")
        except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(
                f"{label}: not a readable workbook ({cause}). Save it again."
            ) from error
        self.label = f"{label}, sheet {name!r}" if len(book.sheet_names) > 1 else label
        self.names, self._header = header.names, header
        report_lines(self, header.labels, "labels")
        if others := [repr(other) for other in texts if other != name and texts[other].height]:
            message = (
                f"{label}: sheet {name!r} is read, and not {some(others)}. {reading_key}.sheet "
                "names another."
            )
            self.remark(Finding("note", "files", message))

    def batches(
        self,
        positions: Sequence[int],
        numeric: Collection[int] = (),
        mark: DecimalMark | None = None,
    ) -> Iterator[pl.DataFrame]:
        footnotes = self._footnotes()
        report_lines(self, self._header.titles, "a title")
        report_lines(self, footnotes, "footnotes")
        frame = pl.DataFrame([self._column(at, at in numeric) for at in positions])
        yield numbered(frame, 1)[self._header.last_row + 1 : len(frame) - len(footnotes)]

    def rows(self) -> Iterator[Row]:
        labels = {number for number, _ in self._header.labels}
        rows = _rows(pl.DataFrame([self._column(at, False) for at in range(self._text.width)]))
        return (row for row in rows if row[0] not in labels)

    def _footnotes(self) -> list[Row]:
        """The last rows that are remarks or blank."""
        first = max(self._header.last_row + 1, self._text.height - SEARCHED_ROWS)
        rows = list(_rows(self._text[first:], first + 1))
        count = 0
        for _, cells in reversed(rows):
            if any(cells) and not is_footnote(cells, len(self.names)):
                break
            count += 1
        return rows[len(rows) - count :]

    def _column(self, position: int, is_numeric: bool) -> pl.Series:
        text, number = pl.col("text"), pl.col("number")
        exact = number.cast(pl.String)
        if is_numeric:
            # With an exponent, the 1.234 of a number cell cannot be taken for thousands.
            marked = pl.when(exact.str.contains(r"^-?[0-9]+\.[0-9]{3}$")).then(exact + "e0")
            cell = pl.coalesce(marked, pl.when(number != number.round()).then(exact), text)
        else:
            # The text of a number cell is rounded to nine places, and Excel's TRUE is lower case.
            rounded = text.cast(pl.Float64, strict=False) != number
            truth = text.is_in(["true", "false"]) & number.is_not_null()
            cell = pl.when(rounded).then(exact).when(truth).then(text.str.to_uppercase())
            cell = pl.coalesce(cell, text)
        both = {"text": self._text.to_series(position), "number": self._numbers.to_series(position)}
        return pl.DataFrame(both).select(cell.alias(str(position))).to_series()


def _load(book: fastexcel.ExcelReader, name: str, dtype: fastexcel.DType) -> pl.DataFrame:
    return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype).to_polars()


def _rows(text: pl.DataFrame, first: int = 1) -> Iterator[Row]:
    for number, cells in enumerate(text.iter_rows(), start=first):
        yield number, [cell or "" for cell in cells]


def _choose_sheet(
    texts: dict[str, pl.DataFrame], expect: Sequence[str], label: str, reading_key: str
) -> tuple[str, Header]:
    """The one sheet with the most expected names; a sheet of notes is no table."""
    headers, scores = {}, {}
    for name, text in texts.items():
        if header := find_header(list(_rows(text.head(SEARCHED_ROWS))), expect):
            is_table = text.width > 1 and text.height > header.last_row + 1
            headers[name], scores[name] = header, (is_table, header.expected)
    if not headers:
        raise InputError(f"{label}: no sheet has a row of column names. Add one.")
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{label}: the sheets {', '.join(map(repr, best))} could each be the table. "
            f"Set {reading_key}.sheet to one of them."
        )
    return best[0], headers[best[0]]
