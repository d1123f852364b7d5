"""Recession months, from FRED's USREC or any table of a date and a 0 or 1."""

from pathlib import Path

import polars as pl

from halfwidth.config.reading import ReadingConfig
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.data.factors import month_column
from halfwidth.data.files.duplicates import drop_repeats
from halfwidth.data.files.table import MONTH_NAMES, ROW, UNNAMED, open_table

_FLAG_NAMES = ("usrec", "recession", "usrecm", "usrecp", "value")


def read_recessions(
    path: Path, reading: ReadingConfig, findings: list[Finding] | None = None
) -> list[tuple[int, int]]:
    """The first and last month of each run of ones."""
    table = open_table(path, reading, expect=(*MONTH_NAMES, *_FLAG_NAMES))
    month = month_column(table)
    others = [name for name in table.columns if name not in (month, UNNAMED)]
    flag = others[0] if len(others) == 1 else table.require("recession", _FLAG_NAMES)
    frame = table.read({month: "month", flag: "number"})
    if not frame[flag].count():
        raise InputError(f"{table.label}: column {flag!r} is empty. Download the file again.")
    table.cells(frame[flag], frame[ROW], flag).refuse(
        ~frame[flag].is_in([0.0, 1.0]), "is neither 1 (a recession month) nor 0."
    )
    table.cells(frame[flag], frame[ROW], flag).warn(
        frame[flag].is_null(), "files", "is empty, so its month counts as no recession."
    )
    frame = pl.DataFrame({"month": frame[month], "recession": frame[flag], ROW: frame[ROW]})
    months = drop_repeats(frame, ["month"], table.source).filter(recession=1)["month"].sort()
    table.report_unused([month, flag])
    if findings is not None:
        findings += table.findings
    spans: list[tuple[int, int]] = []
    for index in months:
        first = spans.pop()[0] if spans and spans[-1][1] == index - 1 else index
        spans.append((first, index))
    return spans
