"""The kinds of column, and one batch of a column's cells as its kind."""

from dataclasses import replace
from typing import Literal

import numpy as np
import polars as pl

from halfwidth.config.reading import DecimalMark
from halfwidth.core.errors import InputError
from halfwidth.core.limits import MAX_NAME_CHARACTERS
from halfwidth.data.files.numbers import has_percent_sign, parse_action, parse_numbers
from halfwidth.data.files.source import Cells

# "id" and "month" may not be empty; "text" and "date" may. "rate" is a number whose unit the
# caller settles: it comes with a column, ``signs_of(name)``, that marks where it had a % sign.
# "amount" is a number that may be written 1.5M, and "action" a split or a dividend.
Kind = Literal[
    "id",
    "text",
    "month",
    "date",
    "number",
    "amount",
    "action",
    "feature",
    "return",
    "crsp_return",
    "rate",
]

RATES = ("return", "crsp_return", "rate")
TOO_LONG = f"is longer than {MAX_NAME_CHARACTERS} characters, which is the limit. Shorten it."
_FLOAT32_MAX = float(np.finfo(np.float32).max)


def signs_of(name: str) -> str:
    return f"{name} HAS %"  # in capitals, which no normalised name has


def convert(
    cells: Cells, kind: Kind, mark: DecimalMark | None, infinite: dict[str, int]
) -> list[pl.Series]:
    """One batch of one column in its final type; dates wait for the whole column."""
    values, name = cells.values, cells.values.name
    if values.dtype.is_nested() or values.dtype == pl.Object:
        raise InputError(f"{cells.source.label}: column {cells.name!r} holds lists or objects.")
    if values.dtype in (pl.Categorical, pl.Enum, pl.Binary):
        cells = replace(cells, values=values.cast(pl.String))
    if kind in ("id", "text"):
        text = _as_text(cells.values)
        if kind == "id":
            cells.refuse(text.str.len_chars() > MAX_NAME_CHARACTERS, TOO_LONG)
        return [text]
    if kind in ("month", "date"):
        return [cells.values if values.dtype.is_temporal() else _as_text(cells.values)]
    if kind == "feature" and values.dtype.is_float():
        # The bulk of a large file: no copy in Float64 unless some value needs care.
        narrow = values.cast(pl.Float32)
        if narrow.is_finite().all():
            return [narrow]
    if kind == "action":
        return [parse_action(cells, mark).alias(name)]
    if kind == "amount" and cells.values.dtype == pl.String:
        text = cells.values
        for letter, power in (("k", 3), ("m", 6), ("b", 9)):
            text = text.str.replace(rf"(?i)([0-9]) ?{letter} *$", f"${{1}}e{power}")
        cells = replace(cells, values=text)
    numbers = parse_numbers(cells, mark, letters_missing=kind == "crsp_return").alias(name)
    if (endless := numbers.is_infinite()).any():
        infinite[cells.name] += int(endless.sum())
        numbers = numbers.set(endless.fill_null(False), None)
    if kind == "feature":
        return [numbers.clip(-_FLOAT32_MAX, _FLOAT32_MAX).cast(pl.Float32)]
    if kind in RATES:
        return [numbers, has_percent_sign(cells.values).alias(signs_of(name))]
    return [numbers]


def _as_text(values: pl.Series) -> pl.Series:
    """Trimmed, and null if empty. ``NA`` is a ticker; 10001.0 is the id 10001."""
    if values.dtype.is_integer():
        return values.cast(pl.String)
    if values.dtype == pl.Boolean:
        return values.cast(pl.String).str.to_uppercase()
    if values.dtype.is_float():
        values = values.cast(pl.Float64).fill_nan(None)
    text = values.cast(pl.String)
    distinct = text.unique()  # ids and dates repeat, and are nearly always clean
    return text if _tidied(distinct).equals(distinct) else _tidied(text)


def _tidied(text: pl.Series) -> pl.Series:
    return trimmed(text).str.replace(r"^(-?[0-9]+)\.0+$", "${1}")


def trimmed(text: pl.Series) -> pl.Series:
    """Without padding or invisible marks, and null if that leaves nothing."""
    text = text.str.strip_chars(" \t\r\n\0\xa0\u3000\u200b\ufeff")
    text = text.str.normalize("NFC").str.replace_all("\xa0", " ", literal=True)
    return text.replace("", None)
