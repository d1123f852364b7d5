"""Parquet, Feather and frames from Python: typed columns, read a batch of rows at a time."""

import json
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa

from halfwidth.config.reading import DecimalMark
from halfwidth.core.errors import InputError
from halfwidth.data.files.source import Source, numbered

BATCH_ROWS = 1 << 16


@contextmanager
def _arrow_errors(label: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{label}: damaged or cut short ({error}). Write it again.") from error


def _series(array: Any, field: Any, name: str) -> pl.Series:
    """Pandas stores a column of periods as counts from 1970, which only its metadata tells."""
    metadata = field.metadata or {}
    if isinstance(array, pa.ExtensionArray):
        frequency, array = getattr(array.type, "freq", None), array.storage
    elif metadata.get(b"ARROW:extension:name") == b"pandas.period":
        frequency = json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
    else:
        frequency = None
    values = pl.Series(name, array)
    if frequency in ("M", "ME"):
        return (1970 + values // 12) * 100 + values % 12 + 1
    return values.cast(pl.Date) if frequency == "D" else values


class ParquetSource(Source):
    def __init__(self, path: Path, label: str) -> None:
        import pyarrow.parquet as parquet

        self.label, self._path = label, path
        with _arrow_errors(label):
            self.names = parquet.read_schema(path).names

    def batches(
        self,
        positions: Sequence[int],
        numeric: Collection[int] = (),
        mark: DecimalMark | None = None,
    ) -> Iterator[pl.DataFrame]:
        import pyarrow.parquet as parquet

        names, row = {str(at): self.names[at] for at in positions}, 1
        # Buffered, so that one huge row group is not held whole.
        with (
            _arrow_errors(self.label),
            parquet.ParquetFile(self._path, buffer_size=1 << 18, pre_buffer=False) as file,
        ):
            for batch in file.iter_batches(BATCH_ROWS, columns=list(names.values())):
                field = batch.schema.field
                columns = [_series(batch[name], field(name), key) for key, name in names.items()]
                yield numbered(pl.DataFrame(columns), row)
                row += len(batch)


class FeatherSource(Source):
    def __init__(self, path: Path, label: str) -> None:
        self.label, self._path = label, path
        with _arrow_errors(label), pa.OSFile(str(path)) as file:
            self.names = pa.ipc.open_file(file).schema.names

    def batches(
        self,
        positions: Sequence[int],
        numeric: Collection[int] = (),
        mark: DecimalMark | None = None,
    ) -> Iterator[pl.DataFrame]:
        ordered, row = sorted(positions), 1
        with _arrow_errors(self.label), pa.OSFile(str(self._path)) as file:
            reader = pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(included_fields=ordered))
            for number in range(reader.num_record_batches):
                batch = reader.get_batch(number)
                columns = zip(batch.columns, batch.schema, map(str, ordered), strict=True)
                yield numbered(pl.DataFrame([_series(*column) for column in columns]), row)
                row += len(batch)


class FrameSource(Source):
    """A polars or pandas frame. A pandas index counts as columns, unless it only counts rows."""

    label = "the data frame"

    def __init__(self, frame: Any) -> None:
        if isinstance(frame, pl.LazyFrame):
            frame = frame.collect()
        if isinstance(frame, pl.DataFrame):
            self.names, self._columns = frame.columns, list[Any](frame.get_columns())
        elif hasattr(frame, "iloc") and hasattr(frame, "columns"):
            levels = [frame.index.get_level_values(at) for at in range(frame.index.nlevels)]
            levels = [level for level in levels if _is_a_column(level, frame)]
            self.names = [str(level.name or "") for level in levels] + list(map(str, frame.columns))
            self._columns = [level.to_series() for level in levels]
            self._columns += [column for _, column in frame.items()]
        else:
            raise InputError(
                f"data: give a path, or a pandas or polars DataFrame, not {type(frame).__name__}."
            )
        self._height = len(frame)

    def batches(
        self,
        positions: Sequence[int],
        numeric: Collection[int] = (),
        mark: DecimalMark | None = None,
    ) -> Iterator[pl.DataFrame]:
        for start in range(0, self._height, BATCH_ROWS):
            columns = [_rows_of(self._columns[at], start).alias(str(at)) for at in positions]
            yield numbered(pl.DataFrame(columns), start + 1)


def _is_a_column(level: Any, frame: Any) -> bool:
    if level.name is None:
        return level.dtype.kind not in "iu" or frame.index.nlevels > 1
    return level.name not in list(frame.columns)


def _rows_of(column: Any, start: int) -> pl.Series:
    if isinstance(column, pl.Series):
        return column.slice(start, BATCH_ROWS)
    column = column.iloc[start : start + BATCH_ROWS]
    if not str(column.dtype).startswith("period"):
        try:
            array = pa.array(column, from_pandas=True)
            if not isinstance(array, pa.ExtensionArray):
                return pl.Series(array)
        except (pa.ArrowException, OverflowError):
            pass  # objects of mixed types are read as the text that they print as
    cells = zip(column, column.isna(), strict=True)
    return pl.Series([None if missing else str(value) for value, missing in cells], dtype=pl.String)
