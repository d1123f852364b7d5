"""What the strategies held: their largest positions, their exposures, and what those earned."""

import datetime as dt
from collections import Counter

import polars as pl

from halfwidth.evaluate.holdings import LARGEST, largest_holdings
from halfwidth.report.table import (
    MISSING,
    STRATEGY,
    Cell,
    Column,
    Row,
    Table,
    count,
    number,
    percent,
    tinted_columns,
)
from halfwidth.runs.results import RunTables, has_table

_HOLDINGS_SHOWN = 5
_MOST_ROWS = 8  # of the characteristics, and of each column's groups
FACTOR = ("kind", "name", "group")
RANKS = (
    "An exposure to a characteristic is the sum of each weight times the asset's rank on it, from "
    "−0.5 for the lowest to 0.5 for the highest."
)
_SOURCES = {
    "market": "Market", "feature": "Characteristics", "group": "Groups", "specific": "Specific",
}  # fmt: skip


def holdings(results: RunTables) -> pl.DataFrame:
    """An older folder has the weights, but not the names."""
    stored = has_table(results, LARGEST)
    return results.table(LARGEST) if stored else largest_holdings(results.weights)


def holdings_tables(results: RunTables) -> list[Table]:
    table = holdings(results).filter(pl.col("rank") <= _HOLDINGS_SHOWN)
    last: dt.date | None = results.returns.select(pl.col("month").max()).item()
    titles = {
        "last": f"Largest holdings in {last:%B %Y}" if last else "Largest holdings",
        "average": "Largest holdings on average",
    }
    common = "A weight is a share of capital; a negative one is a short position."
    notes = {
        "last": f"{common} Equal weights are in the order of the assets' ids.",
        "average": f"{common} The mean is over the months in which the strategy held anything.",
    }
    tables = []
    for basis, title in titles.items():
        parts = table.filter(basis=basis).partition_by("strategy", as_dict=True)
        own = [parts[name,] for name in results.metrics["strategy"] if (name,) in parts]
        rows = [_holdings_row(part, last if basis == "last" else None) for part in own]
        places = range(1, max((part.height for part in own), default=0) + 1)
        columns = [Column(STRATEGY.title, lambda row: row["strategy"], numeric=False)]
        columns += map(_place_column, places)
        tables.append(Table(f"holdings_{basis}", title, columns, rows, notes[basis]))
    return tables


def _holdings_row(part: pl.DataFrame, month: dt.date | None) -> Row:
    """``month`` is the one that the table's title promises."""
    uses, held = Counter(part["name"]), part["month"][0]
    remark = f"last invested in {held:%b %Y}" if month and held != month else ""
    row = {"strategy": Cell(part["strategy"][0], detail=remark)}
    for rank, asset, name, weight in part.select("rank", "asset", "name", "weight").iter_rows():
        text = f"{name} ({asset})" if uses[name] > 1 else name  # as with two classes of share
        row[str(rank)] = Cell(text, detail=percent(weight, 1 if abs(weight) >= 0.01 else 2))
    return row


def _place_column(place: int) -> Column:
    return Column(str(place), lambda row: row.get(str(place), MISSING), numeric=False)


def exposures(results: RunTables) -> pl.DataFrame:
    """With no rows for an older folder."""
    if has_table(results, "exposures"):
        return results.table("exposures")
    texts = dict.fromkeys(("strategy", *FACTOR), pl.String)
    return pl.DataFrame(schema={**texts, "month": pl.Date, "exposure": pl.Float64})


def mean_exposures(results: RunTables) -> pl.DataFrame:
    by_factor = exposures(results).group_by("strategy", *FACTOR, maintain_order=True)
    return by_factor.agg(pl.col("exposure").fill_nan(None).mean())


def exposure_table(results: RunTables) -> Table:
    """Of 123 characteristics or 49 industries, those that most mark some strategy."""
    sizes = results.metrics.select(
        "strategy", gross=pl.col("long_exposure").abs() + pl.col("short_exposure").abs()
    )
    means = mean_exposures(results).join(sizes, on="strategy", maintain_order="right_left")
    # For each unit of leverage, or the most levered strategy would choose every row.
    tilt = (pl.col("exposure").abs() / pl.col("gross")).fill_nan(0).max()
    factors = means.group_by(FACTOR, maintain_order=True).agg("strategy", "exposure", tilt=tilt)
    blocks: dict[tuple[str, str], list[Row]] = {}
    for row in factors.iter_rows(named=True):
        block = row["kind"], row["name"] if row["kind"] == "group" else ""
        values = dict(zip(row["strategy"], row["exposure"], strict=True))
        blocks.setdefault(block, []).append(row | {"values": values})
    rows = []
    for (kind, column), own in blocks.items():
        heading = {"beta": "Market", "feature": "Characteristics"}.get(kind, f"Weight by {column}")
        if len(own) > _MOST_ROWS:
            heading += f": the {_MOST_ROWS} largest of {len(own)}"
        largest = sorted(own, key=lambda row: -(row["tilt"] or 0))[:_MOST_ROWS]
        rows += [{**row, "heading": heading} for row in largest]
    columns = [Column("Exposure to", factor_name, numeric=False), *tinted_columns(rows, number)]
    note = (
        "Means over the months. Beta is the move, in percent, that a 1% move in the market would "
        "bring if the assets kept their past betas; what a strategy realised may differ."
    )
    if any(kind == "feature" for kind, _ in blocks):
        note += f" {RANKS}"
    if any(kind == "group" for kind, _ in blocks):
        note += " A group's weight is long less short, where 1 is the whole capital."
    return Table("exposures", "Average exposures", columns, rows, note, heading=_heading)


def factor_name(row: Row) -> str:
    if row["kind"] == "group":
        return str(row["group"] or "(none)")
    return "Beta" if row["kind"] == "beta" else str(row["name"])


def _heading(row: Row) -> str:
    return str(row["heading"])


def attribution_table(results: RunTables) -> Table:
    title = "Where return and risk came from"
    if not has_table(results, "attribution"):
        return Table("attribution", title, [], [])
    table, rows = results.table("attribution"), []
    figures = {
        "mean": "Gross return a year",
        "risk_share": "Share of the realised variance",
        "predicted_risk_share": "Share of the predicted variance",
    }
    kinds = [kind for kind in _SOURCES if kind in table["kind"]]
    parts = table.partition_by("strategy", as_dict=True)
    for figure, heading in figures.items():
        for name in (name for name in results.metrics["strategy"] if (name,) in parts):
            own = parts[name,].drop_nulls(figure)
            sums = dict(own.group_by("kind").agg(pl.col(figure).sum()).iter_rows())
            features = own.filter(kind="feature").sort(-pl.col(figure).abs(), "name")
            chief = [f"{n} {percent(v)}" for n, v in features["name", figure].head(2).iter_rows()]
            rows.append({"strategy": name, "heading": heading, "chief": ", ".join(chief), **sums})

    def column(kind: str) -> Column:
        return Column(_SOURCES[kind], lambda row: percent(row.get(kind)))

    chief_column = Column("Chief characteristics", lambda r: r["chief"] or MISSING, numeric=False)
    columns = [STRATEGY, *map(column, kinds), chief_column]
    features_used = count(table.filter(kind="feature")["name"].n_unique(), "characteristic")
    note = (
        f"The risk model splits each month's gross return among the market, {features_used}, any "
        "groups, and what is specific to the assets held. Returns add up to the gross mean and "
        "shares to 100%. A negative share is a source that offset the others."
    )
    return Table("attribution", title, columns, rows, note, heading=_heading)
