"""Tickers pass from one firm to another. A lasting id beside them says which firm a row is of."""

import re

import polars as pl

from halfwidth.data.files.table import Table
from halfwidth.findings import Finding, Level, some

STABLE_ID = "_stable_id"
_PERMANENT = ("permno", "lpermno", "permaticker", "figi", "compositefigi", "secid", "securityid")
# These can change while the firm stays, as an ISIN does at a reverse split, or be something else.
_OTHERS = ("sid", "stockid", "assetid", "isin", "sedol", "cusip", "gvkey", "id")


def stable_id_column(table: Table, asset: str | None) -> str | None:
    """The most lasting id in the table, if the asset's own column is less so."""
    by_name = {re.sub(r"[\W_]", "", column): column for column in table.columns}
    found = next((by_name[name] for name in (*_PERMANENT, *_OTHERS) if name in by_name), None)
    return None if found == asset else found


def follow_stable_ids(
    frame: pl.DataFrame, time: str, column: str, key: str, is_chosen: bool
) -> tuple[pl.DataFrame, list[Finding]]:
    """Each firm gets its last ticker, and one that had it earlier gets ``TICKER (id)``.

    If the config chose the ticker's column, the ids stay as they are, with a warning.
    """
    pairs = (
        frame.drop_nulls(STABLE_ID)
        .group_by("asset", STABLE_ID)
        .agg(first=pl.col(time).min(), last=pl.col(time).max(), rows=pl.len())
        .sort("last", "asset", STABLE_ID)
    )
    # A row number is no id, and neither is a company's number for each of its share classes.
    overlaps = (pl.col("first") <= pl.col("last").shift()).any().over(STABLE_ID)
    pairs = pairs.with_columns(tangled=overlaps)
    if pairs.is_empty() or 2 * len(pairs) > pairs["rows"].sum():
        return frame.drop(STABLE_ID), []
    firm = pl.when("tangled").then("asset").otherwise(pl.lit(""))
    ticker = pl.col("asset").last().over(STABLE_ID, firm)
    pairs = pairs.with_columns(ticker=ticker)
    is_latest = pl.col(STABLE_ID) == pl.col(STABLE_ID).last().over("ticker")
    earlier = pl.format("{} ({})", "ticker", STABLE_ID)
    changed = pairs.with_columns(name=pl.when(is_latest).then("ticker").otherwise(earlier)).filter(
        pl.col("name") != pl.col("asset")
    )
    if changed.is_empty():
        return frame.drop(STABLE_ID), []
    tickers = some(changed["asset"].unique().sort().to_list())
    fact = f"By the column {column!r}, these ids passed to another firm or were renamed: {tickers}."
    if is_chosen:
        advice = f"{key} joins their histories by name all the same; set it to {column}."
        return frame.drop(STABLE_ID), [Finding("warning", "assets", f"{fact} {advice}")]
    names = changed.select("asset", STABLE_ID, _name="name")
    frame = frame.join(names, on=["asset", STABLE_ID], how="left", maintain_order="left")
    message = (
        f"{fact} Each firm is followed under its last name, and an earlier owner of a name is "
        f"called NAME ({column}). {key} chooses one column instead."
    )
    level: Level = "note" if re.sub(r"[\W_]", "", column) in _PERMANENT else "warning"
    frame = frame.with_columns(asset=pl.coalesce("_name", "asset")).drop("_name", STABLE_ID)
    return frame, [Finding(level, "assets", message)]
