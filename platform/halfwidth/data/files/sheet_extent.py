"""A sheet is read as a full rectangle, which one stray cell can make larger than memory."""

import re
import zipfile
from collections.abc import Collection, Iterator
from functools import reduce
from html import unescape
from pathlib import Path
from typing import IO

from halfwidth.core import limits
from halfwidth.core.errors import InputError

# A cell that is only formatted closes its own tag, and does not count.
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]{1,3})([0-9]{1,9})"[^>]*(?<!/)>')
_SPARSE = 20


def check_extent(path: Path, label: str, sheets: Collection[str]) -> None:
    """By the cells themselves: the extent that a sheet declares is often wrong."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        for name, member in _members(archive):
            if name in sheets:
                with archive.open(member) as sheet:
                    _check_sheet(sheet, f"{label}: sheet {name!r}")


def _check_sheet(sheet: IO[bytes], label: str) -> None:
    filled, rest = 0, b""
    lowest = rightmost = (b"A", b"1")
    while block := sheet.read(1 << 22):
        text, _, rest = (rest + block).rpartition(b">")
        if cells := _FILLED_CELL.findall(text + b">"):
            filled += len(cells)
            lowest = max(lowest, cells[-1], key=lambda cell: int(cell[1]))
            rightmost = max(rightmost, *cells, key=lambda cell: (len(cell[0]), cell[0]))
    size = int(lowest[1]) * reduce(lambda count, letter: 26 * count + letter - 64, rightmost[0], 0)
    most = limits.MAX_SPARSE_SHEET_CELLS if size > _SPARSE * filled else limits.MAX_SHEET_CELLS
    if size > most:
        corners = " and ".join(dict.fromkeys(b"".join(c).decode() for c in (lowest, rightmost)))
        raise InputError(
            f"{label} reaches to cell {corners}: {size:,} cells, of which {filled:,} are filled. "
            f"The limit is {most:,}. Delete stray cells, or save it as CSV."
        )


def _members(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    """Each sheet's name, with its file in the archive."""
    files = set(archive.namelist())
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= files:
        return
    links = _tags(archive, "xl/_rels/workbook.xml.rels", "Relationship")
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in _tags(archive, "xl/workbook.xml", "sheet"):
        member = "xl/" + targets.get(sheet.get("id"), "").lstrip("/").removeprefix("xl/")
        if member in files:
            yield sheet.get("name", ""), member


def _tags(archive: zipfile.ZipFile, member: str, tag: str) -> Iterator[dict[str, str]]:
    text = archive.read(member).decode("utf-8", "replace")
    for attributes in re.findall(rf'<(?:\w+:)?{tag}\s((?:[^>"]|"[^"]*")*)>', text):
        yield {key: unescape(value) for key, value in re.findall(r'(\w+)="([^"]*)"', attributes)}
