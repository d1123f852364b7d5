"""Columns as the file holds them, before anyone has said whether they are numbers or text."""

from collections.abc import Sequence

import polars as pl

from halfwidth.config.reading import DecimalMark
from halfwidth.core.errors import InputError
from halfwidth.data.files.kinds import trimmed
from halfwidth.data.files.numbers import find_decimal_mark
from halfwidth.data.files.source import ROW
from halfwidth.data.files.table import Table

LARGEST_EXACT = 2**53  # of the whole numbers in a float
# A cell has a number where the format has types, and else text. A labelled code has both.
_CELL = pl.Schema({"number": pl.Float64(), "text": pl.String(), "is_category": pl.Boolean()})


def read_raw(table: Table, names: Sequence[str], rows: pl.Series) -> dict[str, pl.Series]:
    """These columns in these rows, as structs of ``_CELL`` and whether ``comma`` is their mark.

    They get a pass of their own, so that they cannot change how any other column is read.
    """
    if not names:
        return {}
    source, positions = table.source, [table.position(name) for name in names]
    parts = [
        pl.DataFrame(schema={ROW: pl.Int64, **{str(at): pl.Struct(_CELL) for at in positions}})
    ]
    for batch in source.batches(positions):
        columns = [batch[ROW]]
        for name, at in zip(names, positions, strict=True):
            cells = _cells(batch[str(at)], f"{table.label}: column {table.spelling(name)!r}")
            if len(batch) and (labels := source.value_labels(at, batch[ROW][0])):
                label = pl.col("number").replace_strict(
                    labels, default=None, return_dtype=pl.String
                )
                cells = cells.with_columns(text=label)
            columns.append(cells.with_columns(trimmed(cells["text"])).to_struct(str(at)))
        parts.append(pl.DataFrame(columns))
    whole = pl.concat(parts)
    whole = whole.filter(whole[ROW].is_in(rows.implode()))  # both are in the file's order
    mark = table.mark_of_text()
    columns = [_with_mark(whole[str(at)], table, mark) for at in positions]
    return dict(zip(names, columns, strict=True))


def _cells(values: pl.Series, where: str) -> pl.DataFrame:
    dtype, value = values.dtype, pl.col(values.name)
    if dtype.is_nested() or dtype in (pl.Object, pl.Duration):
        raise InputError(f"data.keep: {where} holds {dtype.base_type()}, not numbers or text.")
    number, text = pl.lit(None), pl.lit(None)
    if dtype.is_numeric() or dtype == pl.Boolean:
        number = value.cast(pl.Float64).fill_nan(None)
        if dtype.is_integer() or dtype.is_decimal():
            text = pl.when(number.abs() >= LARGEST_EXACT).then(value.cast(pl.String))
    elif dtype == pl.Datetime:
        text = value.dt.strftime("%Y-%m-%d %H:%M:%S%.f")
    else:
        text = value
    cells = values.to_frame().with_columns(
        number=number, text=text, is_category=dtype in (pl.Categorical, pl.Enum)
    )
    return cells.select(pl.col(name).cast(kind) for name, kind in _CELL.items())


def _with_mark(column: pl.Series, table: Table, of_others: DecimalMark | None) -> pl.Series:
    cells = column.struct.unnest()
    mark = (
        of_others
        or find_decimal_mark([cells["text"].unique()], False)
        or table.reading.decimal
        or ("." if table.source.point_is_usual and _has_point(cells["text"]) else None)
    )
    return cells.with_columns(comma=pl.lit(mark and mark == ",", pl.Boolean)).to_struct()


def _has_point(text: pl.Series) -> bool:
    return text.str.contains(".", literal=True).any()
