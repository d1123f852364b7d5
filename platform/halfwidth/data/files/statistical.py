"""Stata and SAS files, whose dates are counts from 1960 under a display format."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import polars as pl
import pyreadstat

from halfwidth.config.reading import DecimalMark
from halfwidth.core.encoding import encoding_advice
from halfwidth.core.errors import InputError
from halfwidth.data.files.source import Source, numbered

BATCH_CELLS = 10_000_000
_DAYS_FROM_1960_TO_1970 = 3653
_COUNTS_PER_DAY = {
    r"%-?t[cC]": 86_400_000,
    r"DATETIME|DATEAMPM|[EB]8601D[TNZ]|IS8601D[TNZ]": 86_400,
    r"%-?t?d|DATE|YYMM|MMDDYY|DDMMYY|MMYY|MONYY|YYMON|(?:[EB]|IS)8601DA|WORDDAT|WEEKDAT": 1,
}


class StatisticalSource(Source):
    def __init__(
        self,
        path: Path,
        label: str,
        kind: Literal["dta", "sas7bdat", "xport"],
        encoding: str | None,
        reading_key: str,
    ) -> None:
        self.label, self._path, self._kind, self._reading_key = label, path, kind, reading_key
        with path.open("rb") as file:
            head = file.read(40)
        declares = kind == "sas7bdat" or bool(re.search(rb"<release>(?:11[89]|1[2-9])", head))
        # SAS's transport files, and Stata's before version 14, do not say their encoding.
        self._encodings = list(dict.fromkeys([None, encoding] if declares else [encoding, None]))
        metadata = self._read(metadataonly=True)[1]
        self.names = metadata.column_names
        self._formats = metadata.original_variable_types
        self._labels = metadata.variable_value_labels

    def batches(
        self,
        positions: Sequence[int],
        numeric: Collection[int] = (),
        mark: DecimalMark | None = None,
    ) -> Iterator[pl.DataFrame]:
        return self._batches(positions, max(1, BATCH_CELLS // len(positions)))

    def sample(self, positions: Sequence[int]) -> pl.DataFrame | None:
        return next(self._batches(positions, 1000), None)

    def value_labels(self, position: int, row: int) -> Mapping[float, str]:
        labels = self._labels.get(self.names[position], {})
        # The other keys are the letters of missing values, such as .a
        return {float(code): text for code, text in labels.items() if not isinstance(code, str)}

    def _batches(self, positions: Sequence[int], size: int) -> Iterator[pl.DataFrame]:
        names, offset = {str(at): self.names[at] for at in positions}, 0
        while True:
            frame = self._read(usecols=list(names.values()), row_offset=offset, row_limit=size)[0]
            if frame.height:
                columns = [self._dated(frame[name]).alias(key) for key, name in names.items()]
                yield numbered(pl.DataFrame(columns), offset + 1)
            if frame.height < size:
                return
            offset += size

    def _read(self, **options: Any) -> Any:
        read = getattr(pyreadstat, f"read_{self._kind}")
        options |= {"output_format": "polars", "disable_datetime_conversion": True}
        for encoding in self._encodings:
            try:
                return read(self._path, encoding=encoding, **options)
            except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
                cause = str(error)
        about_text = re.search("encoding|codec|byte sequence", cause)
        remedy = encoding_advice(self._reading_key) if about_text else "Export it again."
        raise InputError(f"{self.label}: cannot be read as Stata or SAS ({cause}). {remedy}")

    def _dated(self, values: pl.Series) -> pl.Series:
        display = self._formats.get(values.name) or ""
        if not values.dtype.is_numeric():
            return values
        counts = values.cast(pl.Float64).fill_nan(None)
        if re.match(r"%-?tm", display):
            months = counts.cast(pl.Int64)
            return (1960 + months // 12) * 100 + months % 12 + 1
        for pattern, per_day in _COUNTS_PER_DAY.items():
            if re.match(pattern, display):
                days = counts.floor().cast(pl.Int64) // per_day - _DAYS_FROM_1960_TO_1970
                return days.cast(pl.Int32, strict=False).cast(pl.Date)
        return values
