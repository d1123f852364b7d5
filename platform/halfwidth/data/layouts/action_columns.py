"""A price file's columns of splits and dividends, as a table of the dates that have either."""

import polars as pl

from halfwidth.data.files.numbers import MISSING_WORDS
from halfwidth.data.files.source import Cells

ACTIONS = ("dividend", "split")
_KEYS = ["asset", "date"]


def parse_action(cells: Cells, mark: str | None) -> pl.Series:
    """A split may be written 2:1, 2/1 or 2-for-1, and a dividend with its currency."""
    text = cells.values.str.to_lowercase().str.replace(r"[ -]?(?::|for)[ -]?", "/")
    text = text.str.replace_all(r"^(?:[a-z]{3} |[$€£¥]) ?| ?(?:[a-z]{3}|[$€£¥])$", "")
    has_comma = mark == "," and text.str.contains(",").any()
    text = text.str.replace_all("[.]" if has_comma else ",", "").str.replace_all(",", ".")
    parts = text.str.split_exact("/", 1).struct.unnest()
    top, bottom = (part.cast(pl.Float64, strict=False) for part in parts)
    values = top / bottom.fill_null(1.0)
    is_read = (values.is_finite() & (values >= 0)).fill_null(False)
    unread = ~is_read & ~cells.values.is_in(MISSING_WORDS).fill_null(True)
    cells.warn(unread, "returns", f"is one of {unread.sum():,} actions that cannot be read.")
    return values.set(~is_read, None)


def actions_among(frame: pl.DataFrame) -> pl.DataFrame:
    """``dividend``, and ``split`` as a logarithm. A running factor gives its changes."""
    rows = frame if set(ACTIONS) & set(frame.columns) else frame.clear()
    absent = {name: pl.lit(None, pl.Float64) for name in ACTIONS if name not in frame}
    rows = rows.with_columns(**absent).select(*_KEYS, *ACTIONS).unique().sort(_KEYS)
    rows = rows.with_columns(split=pl.when(pl.col("split") > 0).then(pl.col("split").log()))
    # A running factor keeps its value from one row to the next, and a split's ratio does not.
    stays = (pl.col("split") - pl.col("split").shift().over("asset")).abs() < 0.05
    share = rows.select(stays.fill_null(False).filter(pl.col("split") != 0).mean()).item()
    if (share or 0) > 0.5:
        rows = rows.with_columns(pl.col("split").forward_fill().diff().over("asset"))
    return rows.fill_null(0.0).filter((pl.col("dividend") != 0) | (pl.col("split") != 0))
