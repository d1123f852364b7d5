"""Any table, in any format, as typed columns."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from halfwidth.config.reading import DecimalMark, ReadingConfig
from halfwidth.core.encoding import encoding_advice
from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.core.findings import Finding, some
from halfwidth.core.limits import MAX_COLUMNS, MAX_NAME_CHARACTERS
from halfwidth.core.months import date_to_index
from halfwidth.core.names import normalise, tidy
from halfwidth.data.files.columnar import FrameSource
from halfwidth.data.files.dates import parse_dates
from halfwidth.data.files.formats import open_source
from halfwidth.data.files.kinds import RATES, TOO_LONG, Kind, convert, signs_of
from halfwidth.data.files.numbers import (
    find_decimal_mark,
    share_of_numbers,
)
from halfwidth.data.files.source import ROW, Cells, Source, text_frame
from halfwidth.data.files.units import settle_returns

__all__ = ["MONTH_NAMES", "ROW", "UNNAMED", "Kind", "Table", "normalise", "open_table", "signs_of"]

UNNAMED = "unnamed: 0"  # a first column without a name, as pandas calls it
MONTH_NAMES = ("month", "date", "yyyymm", "eom", "dateff", "observation_date", "period", "ym")
_NUMERIC = ("number", "amount", "action", "feature", *RATES)
_CALENDAR = ("year", "month")  # beside a year, a month may be a number from 1 to 12
_NO_NAME = re.compile(r"|_row|unnamed: \d+|__index_level_\d+__")


def open_table(
    source: Any,
    reading: ReadingConfig,
    *,
    expect: Sequence[str] = (),
    reading_key: str = "data.reading",
) -> "Table":
    """A file, a folder of them or a frame. ``expect`` helps to find the header under a title."""
    if isinstance(source, str | Path):
        return Table(open_source(Path(source), reading, expect, reading_key), reading, reading_key)
    return Table(FrameSource(source), reading, reading_key)


class Table:
    """Opening reads only the header."""

    def __init__(self, source: Source, reading: ReadingConfig, reading_key: str) -> None:
        if len(source.names) > MAX_COLUMNS:
            raise InputError(f"{source.label}: more than {MAX_COLUMNS:,} columns, the limit.")
        self.source, self.reading, self.reading_key = source, reading, reading_key
        self.label = source.label
        self.rows_read = 0  # by the last ``read``, whether it kept them or not
        self.days = pl.Series(dtype=pl.Date)  # the distinct dates that it met, sorted
        self._numeric: list[int] = []  # the columns that it read as numbers
        self._mark: DecimalMark | None = None
        self._unnamed: list[int] = []
        self._positions: dict[str, list[int]] = defaultdict(list)
        for position, name in enumerate(map(normalise, source.names)):
            if not _NO_NAME.fullmatch(name):
                self._positions[name].append(position)
            elif position == 0 or name == "__index_level_0__":
                self._positions[UNNAMED] = [position]
            else:
                self._unnamed.append(position)
        self.columns = list(self._positions)
        self.calendar = _CALENDAR if set(_CALENDAR) <= set(self.columns) else ()

    @property
    def findings(self) -> list[Finding]:
        """What reading has had to remark so far."""
        return self.source.findings()

    def spelling(self, name: str) -> str:
        """A column's name as the file writes it."""
        position = self.position(name)
        if len(spelt := tidy(self.source.names[position])) > MAX_NAME_CHARACTERS:
            raise InputError(f"{self.label}: the name of column {position + 1} {TOO_LONG}")
        return spelt or UNNAMED

    def first_of(self, names: Iterable[str]) -> str | None:
        """A space or hyphen may stand for an underscore."""
        loose = {re.sub("[ -]", "_", name): name for name in self.columns}
        known = loose | {name: name for name in self.columns}
        return next((known[name] for name in map(normalise, names) if name in known), None)

    def require(self, role: str, names: Sequence[str]) -> str:
        """The first of these names that the table has."""
        if (name := self.first_of(names)) is None:
            raise InputError(
                f"{self.label}: no {role} column; name it {names[0]!r}. {self._listing()}"
            )
        return name

    def numeric_columns(self) -> list[str]:
        """Named columns that mostly hold numbers: one bad cell is an error, not a lost feature."""
        named = {found[0]: name for name, found in self._positions.items() if name != UNNAMED}
        sample = self.source.sample(list(named)) if named else None
        if sample is None:
            return []
        shares = {at: share_of_numbers(sample[str(at)]) for at in named}
        if empty := [at for at, share in shares.items() if share is None]:
            for batch in self.source.batches(empty, empty):
                shares |= {
                    at: share_of_numbers(batch[str(at)]) for at in empty if shares[at] is None
                }
                if None not in shares.values():
                    break
        return [name for at, name in named.items() if (shares[at] or 0) >= 0.5]

    def report_unused(self, used: Iterable[str]) -> None:
        """Name the other columns, and those that hold values under no name."""
        known = {*used, UNNAMED}
        names = [name[:40] for name in self.columns if name not in known]
        if self._unnamed and (sample := self.source.sample(self._unnamed)) is not None:
            filled = [at for at in self._unnamed if share_of_numbers(sample[str(at)]) is not None]
            names = [*(f"the unnamed column {at + 1}" for at in filled), *names]
        if names:
            message = f"{self.label}: {len(names):,} columns are not used: {some(names)}."
            self.source.remark(Finding("note", "files", message))

    def read(self, kinds: Mapping[str, Kind], *, allow_empty: bool = False) -> pl.DataFrame:
        """These columns under their normalised names, and ``_row``. Blank rows are left out."""
        wanted = {self.position(name): (normalise(name), kind) for name, kind in kinds.items()}
        numeric = [at for at, (_, kind) in wanted.items() if kind in _NUMERIC]
        mark = self._decimal_mark(numeric)
        self._numeric, self._mark = numeric, mark
        infinite: dict[str, int] = defaultdict(int)
        dates = [at for at, (_, kind) in wanted.items() if kind in ("month", "date")]
        parts, self.rows_read, headers = [], 0, 0
        has_year = self.calendar and kinds.get("month") in ("month", "date")
        positions = list(dict.fromkeys([*wanted, *map(self.position, _CALENDAR * bool(has_year))]))
        for batch in _at_least_one(self.source.batches(positions, numeric, mark), positions):
            self.rows_read += len(batch)
            if has_year:
                batch = _with_year(batch, *(str(self.position(name)) for name in _CALENDAR))
            if dates and (is_header := self._repeats_header(batch, dates[0])).any():
                batch, headers = batch.filter(~is_header), headers + int(is_header.sum())
            columns = [batch[ROW]]
            for at, (name, kind) in wanted.items():
                cells = self.cells(batch[str(at)].alias(name), batch[ROW], name)
                columns += convert(cells, kind, mark, infinite)
            parts.append(_without_blank_rows(pl.DataFrame(columns), dict(wanted.values())))
        if not allow_empty and not any(part.height for part in parts):
            raise InputError(f"{self.label}: column names but no rows. Export the data again.")
        frame = pl.concat(parts, how="vertical_relaxed", rechunk=False)
        self.source.drops["the column names again"] += headers
        self.source.drops["blank"] += self.rows_read - headers - len(frame)
        if mark and self.reading.decimal not in (None, mark) and self._has_text(numeric):
            message = (
                f"{self.label}: {self.reading_key}.decimal is {self.reading.decimal!r}, but these "
                f"numbers cannot be read so. Their decimal mark is {mark!r}."
            )
            self.source.remark(Finding("note", "files", message))
        for name, kind in wanted.values():
            frame = self._finish(frame, name, kind)
        if counts := [f"{count:,} in {name!r}" for name, count in infinite.items() if count]:
            message = f"{self.label}: infinite values count as missing: {', '.join(counts)}."
            self.source.remark(Finding("warning", "files", message))
        return frame

    def cells(self, values: pl.Series, rows: pl.Series, name: str) -> Cells:
        """Values that can be refused with this table's name, the row and the column."""
        return Cells(values, rows, self.spelling(name), self.source, self.reading_key)

    def mark_of_text(self) -> DecimalMark | None:
        """The decimal mark that the last ``read`` found, if its numbers were written as text."""
        return self._mark if self._mark and self._has_text(self._numeric) else None

    def _repeats_header(self, batch: pl.DataFrame, date: int) -> pl.Series:
        """Files that were joined end to end keep their column names."""
        values = batch[str(date)]
        if values.dtype != pl.String or not self.source.names[date].strip():
            return pl.Series(dtype=pl.Boolean)
        return values.str.strip_chars_start("\ufeff").eq_missing(self.source.names[date])

    def _has_text(self, positions: list[int]) -> bool:
        sample = self.source.sample(positions)
        return sample is not None and pl.String in sample.dtypes

    def _finish(self, frame: pl.DataFrame, name: str, kind: Kind) -> pl.DataFrame:
        """What only the whole column can settle."""
        cells = self.cells(frame[name], frame[ROW], name)
        values = cells.values
        if kind in ("month", "date"):
            values = parse_dates(cells, self.reading)
            self.days = values.drop_nulls().unique().sort()
        elif kind in ("return", "crsp_return"):
            signed, unit = frame[signs_of(name)], self.reading.return_unit
            values = settle_returns(cells, signed, unit, kind == "crsp_return")
            frame = frame.drop(signs_of(name))
        if kind in ("id", "month"):
            cells.refuse(values.is_null(), "is empty. Fill it in, or remove the row.")
        if kind == "month":
            values = pl.select(date_to_index(pl.lit(values))).to_series()
        return frame if values is cells.values else frame.with_columns(values.alias(name))

    def _decimal_mark(self, numeric: list[int]) -> DecimalMark | None:
        """From the first rows; else from all rows; else from other columns; else as configured."""
        source, usual = self.source, self.source.point_is_usual
        if not numeric or (sample := source.sample(numeric)) is None:
            return None
        if pl.String not in sample.dtypes:
            return "."
        if mark := find_decimal_mark(sample, False):
            return mark
        for batch in source.batches(numeric, numeric):
            if mark := find_decimal_mark(batch, False):
                return mark
        if self.reading.decimal:
            return self.reading.decimal
        others = source.sample(range(len(source.names)))
        mark = None if others is None else find_decimal_mark(others, usual)
        if mark is None and usual:
            marks = (find_decimal_mark(batch, usual) for batch in source.batches(numeric, numeric))
            return next(filter(None, marks), None)
        return mark

    def position(self, name: str) -> int:
        found = self._positions.get(normalise(name), [])
        if len(found) > 1:
            raise InputError(
                f"{self.label}: columns {found[0] + 1} and {found[1] + 1} are both named {name!r} "
                "(letter case and padding do not count). Rename or remove one."
            )
        if found and "\ufffd" not in name:
            return found[0]
        if not name.isascii() and (garbled := [item for item in self.columns if "\ufffd" in item]):
            raise InputError(
                f"{self.label}: the column name {garbled[0]!r} is not UTF-8 text. "
                f"{encoding_advice(self.reading_key)}"
            )
        hint = did_you_mean(normalise(name), self.columns)
        raise InputError(f"{self.label}: no column {name!r}.{hint} {self._listing()}")

    def _listing(self) -> str:
        more = f" and {len(self.columns) - 20} more" if len(self.columns) > 20 else ""
        return f"Its columns are {', '.join(repr(name[:40]) for name in self.columns[:20])}{more}."


def _at_least_one(batches: Iterator[pl.DataFrame], positions: list[int]) -> Iterator[pl.DataFrame]:
    yield next(batches, text_frame([], positions))
    yield from batches


def _with_year(batch: pl.DataFrame, year: str, month: str) -> pl.DataFrame:
    if batch[month].dtype.is_temporal():
        return batch
    year_text, text = (
        pl.col(name).cast(pl.String).str.strip_chars().str.strip_suffix(".0")
        for name in (year, month)
    )
    dated = pl.when(text.str.contains("^[0-9]{1,2}$")).then(year_text + "-" + text).otherwise(text)
    return batch.with_columns(dated.alias(month))


def _without_blank_rows(frame: pl.DataFrame, kinds: Mapping[str, Kind]) -> pl.DataFrame:
    if any(frame[name].null_count() == 0 for name in kinds):
        return frame
    filled = [frame[name].is_not_null() for name in kinds]
    return frame.filter(pl.any_horizontal(filled))
