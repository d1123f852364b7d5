"""The lines around a table's data: titles above the header, labels under it, footnotes below."""

import re
from collections.abc import Sequence

from halfwidth.core.findings import Finding, some
from halfwidth.data.files.dates import DateParser
from halfwidth.data.files.numbers import MISSING_WORDS
from halfwidth.data.files.source import Row, Source

_MOST_LABEL_ROWS = 4
_NUMBER = re.compile(r"\(?[-+−]?[$€£¥]? ?[.,]?[0-9][0-9.,' ]*(?:[eE][-+]?[0-9]+)? ?[%$€£¥]?\)?")
_YEAR = re.compile(r"(?:19|20)[0-9]{2}\.?")
_FOOTNOTE = re.compile(r"```|#|\W*[^\W\d_]+:? +\S")


def count_label_rows(below: Sequence[Row]) -> int:
    """How many of the rows under the header have words where the data has numbers and dates."""
    rows = [[cell.strip() for cell in cells] for _, cells in below[: _MOST_LABEL_ROWS + 3]]
    values = [{at for at, cell in enumerate(row) if _is_value(cell)} for row in rows]
    first = next((at for at, found in enumerate(values) if found), 0)
    if not 0 < first <= _MOST_LABEL_ROWS:
        return 0
    columns = set().union(*values)
    words = {
        at for row in rows[:first] for at in columns if row[at:] and row[at] not in MISSING_WORDS
    }
    # One word alone may as well be a mistyped number in the first row of the data.
    are_units = any(map(any, rows[:first])) and not any(row[0] for row in rows[:first] if row)
    return first if len(words) >= 2 or are_units else 0


def is_footnote(cells: Sequence[str], width: int) -> bool:
    """Whether a line at the end of a table so wide is a remark, and not a row gone wrong."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    if len(filled) != 1 or width < 2 or not _FOOTNOTE.match(text := filled[0]):
        return False
    if len(cells) > 1:  # padded by a spreadsheet, and so like a row that has only an id
        return text.startswith("#") or ": " in text or text.count(" ") >= 3
    return text.startswith("#") or not lacks_separators(text)


def lacks_separators(text: str) -> bool:
    """``IBM 0.3``, but neither ``Rows: 30`` nor ``Copyright 2024``."""
    last = text.split()[-1]
    return ": " not in text and bool(_NUMBER.fullmatch(last)) and not _YEAR.fullmatch(last)


def report_lines(source: Source, rows: Sequence[Row], taken_for: str) -> None:
    texts = {line: " ".join(filter(None, map(str.strip, cells))) for line, cells in rows}
    if shown := [f"{source.row_word} {at} ({text[:40]!r})" for at, text in texts.items() if text]:
        message = f"{source.label}: left out as {taken_for}: {some(shown, 3)}."
        source.remark(Finding("note", "files", message))


def _is_value(cell: str) -> bool:
    return len(cell) < 60 and bool(_NUMBER.fullmatch(cell) or DateParser().readings(cell))
