"""What every file format gives to a Table: column names, and cells in batches of rows."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from halfwidth.config.reading import DecimalMark
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding, Level, dropped

ROW = "_row"
_MOST_ALIKE = 8  # a folder may give the same remark for each of thousands of files
Row = tuple[int, list[str]]  # a line's number and its cells


class Source(ABC):
    label: str
    names: list[str]
    row_word = "row"
    point_is_usual = True  # whether 1.234 needs no further evidence to be about one and a quarter

    @abstractmethod
    def batches(
        self,
        positions: Sequence[int],
        numeric: Collection[int] = (),
        mark: DecimalMark | None = None,
    ) -> Iterator[pl.DataFrame]:
        """These columns, each named by its position, and ``_row``.

        A column is text or of the file's own type. Given the decimal mark, a source may parse the
        ``numeric`` ones itself.
        """

    def sample(self, positions: Sequence[int]) -> pl.DataFrame | None:
        """The first rows, with text left as text; None if there are none."""
        return next(self.batches(positions, positions), None)

    def rows(self) -> Iterator[Row]:
        """Every row as text, titles included; nothing if the format holds just one table."""
        return iter(())

    def value_labels(self, position: int, row: int) -> Mapping[float, str]:
        """What a column's codes stand for, in the file that has this row."""
        return {}

    def place(self, row: int) -> str:
        return f"{self.label}, {self.row_word} {row}"

    def name_rows(self, one: int, other: int) -> str:
        return f"rows {one} and {other}"

    @cached_property
    def remarks(self) -> dict[Finding, None]:
        """In order, and each once, however often the file is gone through."""
        return {}

    @cached_property
    def drops(self) -> Counter[str]:
        """The rows that were left out, by reason."""
        return Counter()

    def remark(self, finding: Finding) -> None:
        self.remarks[finding] = None

    def findings(self) -> list[Finding]:
        found, alike = [], Counter[tuple[Level, str]]()
        for finding in self.remarks:
            alike[finding.level, finding.topic] += 1
            found += [finding] if alike[finding.level, finding.topic] <= _MOST_ALIKE else []
        for (level, topic), count in alike.items():
            if count > _MOST_ALIKE:
                message = f"{self.label}: {count - _MOST_ALIKE:,} more remarks on {topic}."
                found.append(Finding(level, topic, message))
        for reason, count in self.drops.items():
            found += dropped(f"{self.label}: {reason}", count)
        return found


@dataclass(frozen=True)
class Cells:
    """One column's values, with what a message needs to point at one of them."""

    values: pl.Series
    rows: pl.Series
    name: str
    source: Source
    reading_key: str

    def refuse(self, faulty: pl.Series, cause: str) -> None:
        """Raise for the first value that is marked as faulty, if any is."""
        if faulty.any():
            raise InputError(self._about_first(faulty, cause))

    def warn(self, faulty: pl.Series, topic: str, cause: str) -> None:
        if faulty.any():
            self.source.remark(Finding("warning", topic, self._about_first(faulty, cause)))

    def _about_first(self, faulty: pl.Series, cause: str) -> str:
        at = faulty.arg_true()[0]
        value = self.values[at]
        shown = "the cell" if value is None else repr(str(value)[:60])
        return f"{self.source.place(self.rows[at])}, column {self.name!r}: {shown} {cause}"


def text_frame(rows: Sequence[Row], positions: Sequence[int]) -> pl.DataFrame:
    columns = {
        str(at): [cells[at] if at < len(cells) else None for _, cells in rows] for at in positions
    }
    frame = pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))
    return frame.with_columns(pl.Series(ROW, [line for line, _ in rows], pl.Int64))


def numbered(frame: pl.DataFrame, first: int) -> pl.DataFrame:
    return frame.with_columns(pl.int_range(first, first + frame.height, eager=True).alias(ROW))
