"""Finding the row of column names under titles, notes and group names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from halfwidth.core.names import normalise
from halfwidth.data.files.margins import count_label_rows
from halfwidth.data.files.source import Row

SEARCHED_ROWS = 200
_WORD = re.compile(r"[^\W\d_]")


@dataclass(frozen=True)
class Header:
    names: list[str]
    last_row: int  # its position among the rows searched, or that of the last labels under it
    expected: int  # how many of the expected names it has
    titles: Sequence[Row]
    labels: Sequence[Row] = ()


def find_header(rows: Sequence[Row], expect: Sequence[str]) -> Header | None:
    """Of the rows with the most expected names, the first that is about as full as any."""
    wanted = {normalise(name) for name in expect}
    if levels := _yfinance_header(rows):
        return levels
    scores: dict[int, tuple[int, int]] = {}
    for position, (_, cells) in enumerate(rows[:SEARCHED_ROWS]):
        names = {normalise(cell) for cell in cells} - {""}
        unnamed_index = bool(names) and not cells[0].strip()
        if unnamed_index or any(_WORD.search(name) for name in names):
            scores[position] = (len(names & wanted), len(names) + unnamed_index)
    if not scores:
        return None
    # One expected word alone on a line is a title, unless the table has one column.
    widest = max(filled for _, filled in scores.values())
    scores = {at: score for at, score in scores.items() if score[1] >= min(2, widest)}
    expected, fullest = max(scores.values())
    position = next(
        at for at, (hits, filled) in scores.items() if hits == expected and filled > 0.75 * fullest
    )
    below = rows[position + 1 :]
    # Without an expected name to vouch for the header, the row under it may be the real one.
    labels = below[: count_label_rows(below)] if expected else ()
    return Header(rows[position][1], position + len(labels), expected, rows[:position], labels)


def _yfinance_header(rows: Sequence[Row]) -> Header | None:
    """Fields, tickers, then a row with only ``Date``. Named as pandas names such columns."""
    for position in range(2, min(len(rows), 12)):
        upper, lower, last = (cells for _, cells in rows[position - 2 : position + 1])
        only_date = [normalise(cell) for cell in last if cell.strip()] in (["date"], ["datetime"])
        if only_date and len(upper) == len(lower) > 1 and upper[1].strip() and lower[1].strip():
            # In a workbook, the upper names are merged cells.
            tops = pl.Series(upper[1:]).str.strip_chars().replace("", None).forward_fill()
            pairs = [
                (a if b.strip() else "", b.strip()) for a, b in zip(tops, lower[1:], strict=True)
            ]
            names = [str(pair) if any(pair) else "" for pair in pairs]
            return Header(["Date", *names], position, len(names), rows[: position - 2])
    return None
