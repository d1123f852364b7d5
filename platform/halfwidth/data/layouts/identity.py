"""Tickers pass from one firm to another. A lasting id beside them says which firm a row is of."""

import re

import polars as pl

from halfwidth.core.findings import Finding, Level, some
from halfwidth.core.months import index_to_date
from halfwidth.data.files.table import Table

STABLE_ID = "_stable_id"
_PERMANENT = ("permno", "lpermno", "permaticker", "figi", "compositefigi", "secid", "securityid")
# These can change while the firm stays, as an ISIN does at a reverse split, or be something else.
_OTHERS = (
    "simfinid", "conid", "permid", "sid", "stockid", "assetid", "isin", "sedol", "cusip", "gvkey",
    "cik", "id",
)  # fmt: skip
_JUMP = 0.3  # in the logarithm of the price
_GAP_DAYS = 45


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
    pairs = _pairs(frame, time)
    # A row number is no id.
    if pairs.is_empty() or 2 * len(pairs) > pairs["rows"].sum():
        return frame.drop(STABLE_ID), []
    findings, is_permanent = list[Finding](), re.sub(r"[\W_]", "", column) in _PERMANENT
    if not is_permanent:
        pairs, findings = _without_unbroken(pairs, column, key)
    firm = pl.when("tangled").then("asset").otherwise(pl.lit(""))
    pairs = pairs.with_columns(ticker=pl.col("asset").last().over(STABLE_ID, firm))
    is_latest = pl.col(STABLE_ID) == pl.col(STABLE_ID).last().over("ticker")
    name = pl.when(is_latest).then("ticker").otherwise(pl.format("{} ({})", "ticker", STABLE_ID))
    changed = pairs.with_columns(_name=name).filter(pl.col("_name") != pl.col("asset"))
    if changed.is_empty():
        return frame.drop(STABLE_ID), findings
    tickers = some(changed["asset"].unique().sort().to_list())
    fact = f"By the column {column!r}, these ids passed to another firm or were renamed: {tickers}."
    if is_chosen:
        advice = f"{key} joins their histories by name all the same; set it to {column}."
        return frame.drop(STABLE_ID), [*findings, Finding("warning", "assets", f"{fact} {advice}")]
    names = changed.select("asset", STABLE_ID, "_name")
    frame = frame.join(names, on=["asset", STABLE_ID], how="left", maintain_order="left")
    message = (
        f"{fact} Each firm is followed under its last name, and an earlier owner of a name is "
        f"called NAME ({column}). {key} chooses one column instead."
    )
    frame = frame.with_columns(asset=pl.coalesce("_name", "asset")).drop("_name", STABLE_ID)
    return frame, [*findings, Finding("note" if is_permanent else "warning", "assets", message)]


def _pairs(frame: pl.DataFrame, time: str) -> pl.DataFrame:
    """Each ticker and id that occur together, in the order in which they end."""
    day = index_to_date(pl.col(time)) if time == "month" else pl.col(time)
    price = pl.col("price") if "price" in frame else pl.lit(None, pl.Float64)
    prices = pl.col("price").sort_by("day").drop_nulls()
    pairs = (
        frame.select("asset", STABLE_ID, day=day, price=price)
        .drop_nulls(STABLE_ID)
        .group_by("asset", STABLE_ID)
        .agg(
            first=pl.col("day").min(),
            last=pl.col("day").max(),
            opens=prices.first(),
            closes=prices.last(),
            rows=pl.len(),
        )
        .sort("last", "asset", STABLE_ID)
    )
    # An id that several tickers have at once is a company's, or a batch's.
    return pairs.with_columns(
        tangled=(pl.col("first") <= pl.col("last").shift()).any().over(STABLE_ID)
    )


def _without_unbroken(
    pairs: pl.DataFrame, column: str, key: str
) -> tuple[pl.DataFrame, list[Finding]]:
    """A new ISIN alone is no new firm: that takes a gap in the rows, or a jump in the price."""
    gap = (pl.col("first") - pl.col("last").shift()).dt.total_days() > _GAP_DAYS
    jump = (pl.col("opens") / pl.col("closes").shift()).log().abs() > _JUMP
    breaks = (gap | jump).any() & ~pl.col("tangled").any()
    unbroken = pairs.select(((pl.len() > 1) & ~breaks).over("asset")).to_series()
    doubtful = pairs.filter(unbroken & ~pairs["tangled"]).filter(pl.len().over("asset") > 1)
    names = doubtful["asset"].unique().sort().to_list()
    message = (
        f"The column {column!r} changes under {some(names)}, with no break in their rows. Each is "
        f"taken to be one firm; if not, set {key} to {column}."
    )
    level: Level = "note" if doubtful["opens"].count() else "warning"
    return pairs.filter(~unbroken), [Finding(level, "assets", message)] if names else []
