"""A price file's columns of splits and dividends, as a table of the dates that have either."""

import polars as pl

ACTIONS = ("dividend", "split")
_KEYS = ["asset", "date"]


def actions_among(frame: pl.DataFrame) -> pl.DataFrame:
    """``dividend``, and ``split`` as a logarithm. A running factor gives its changes."""
    parts = [frame.clear().select(*_KEYS, dividend=0.0, split=0.0).clear()]
    if "dividend" in frame:
        parts.append(frame.select(*_KEYS, "dividend").filter(pl.col("dividend") > 0).unique())
    if "split" in frame:
        parts.append(_splits(frame.select(*_KEYS, "split")))
    return pl.concat(parts, how="diagonal").fill_null(0.0).sort(_KEYS)


def _splits(rows: pl.DataFrame) -> pl.DataFrame:
    split = pl.col("split")
    assets = rows.filter(split > 0, split != 1)["asset"].unique()
    rows = rows.filter(pl.col("asset").is_in(assets.implode())).sort(_KEYS)
    rows = rows.with_columns(split=pl.when(split > 0).then(split.log()))
    is_repeat = pl.all_horizontal(pl.col(_KEYS) == pl.col(_KEYS).shift(), split == split.shift())
    rows = rows.filter(~is_repeat.fill_null(False))
    # A running factor keeps its value from one row to the next, and a split's ratio does not.
    stays = (split.diff().abs() < 0.05) & (pl.col("asset") == pl.col("asset").shift())
    if (rows.select(stays.fill_null(False).filter(split != 0).mean()).item() or 0) > 0.5:
        rows = rows.with_columns(split.forward_fill().diff().over("asset"))
    return rows.filter(split != 0)
