"""Returns by year and by period, and the longest drawdowns, from the ledger of any release."""

from typing import Any

import polars as pl

from halfwidth.config.periods import Period
from halfwidth.evaluate.periods import longest_drawdowns, period_table, yearly_returns
from halfwidth.report.costs import cost_basis
from halfwidth.report.index import with_index
from halfwidth.report.table import (
    STRATEGY,
    Cell,
    Column,
    Row,
    Table,
    count,
    number_column,
    percent,
    percent_column,
    tinted_columns,
)
from halfwidth.runs.results import RunTables

_DRAWDOWNS_SHOWN = 3


def named_periods(results: RunTables) -> dict[str, Period]:
    given = results.manifest["config"]["evaluation"].get("periods", {})
    return {name: Period.model_validate(keys) for name, keys in given.items()}


def periods(results: RunTables) -> pl.DataFrame:
    return period_table(with_index(results), named_periods(results))


def span(row: Row) -> str:
    return f"{row['start']:%b %Y} to {row['end']:%b %Y}"


def years_table(results: RunTables) -> Table:
    table = yearly_returns(with_index(results))
    rows: dict[int, dict[str, Any]] = {}
    for row in table.iter_rows(named=True):
        values = rows.setdefault(row["year"], row | {"values": {}})["values"]
        values[row["strategy"]] = row["return"]

    def year(row: Row) -> Cell:
        return Cell(str(row["year"]), detail=count(row["months"], "month") * row["partial"])

    records = list(rows.values())
    columns = [Column("Year", year, numeric=False), *tinted_columns(records, percent)]
    note = f"Each calendar year's excess returns, compounded, {cost_basis(results)}."
    if table["partial"].any():
        note += " A partial year shows its number of months, and is not annualised."
    if results.metrics["ruined"].any():
        note += " The years after a ruin count as if the capital had been replaced."
    return Table("yearly_returns", "Returns by year", columns, records, note)


def periods_table(results: RunTables) -> Table:
    """A period's rows stay together, so that any number of periods fits the page."""
    table = periods(results)
    rows = [row for part in table.partition_by("period") for row in part.iter_rows(named=True)]
    columns = [
        STRATEGY,
        percent_column("Mean", "mean"),
        percent_column("Volatility", "volatility"),
        number_column("Sharpe", "sharpe"),
        percent_column("Max drawdown", "max_drawdown"),
        percent_column("Total return", "return", 0),
    ]
    note = (
        "Net excess returns, annualised but for the drawdown and the total. Chance alone moves a "
        "Sharpe ratio by about 0.3 over ten years and by 1 over one, so a small change means "
        "little."
    )
    if not named_periods(results):
        note += " Name your own periods in evaluation.periods."
    if results.metrics["ruined"].any():
        note += " A period after a ruin counts as if the capital had been replaced."

    def heading(row: Row) -> str:
        return f"{row['period']}: {span(row)}"

    return Table("periods", "Period by period", columns, rows, note, heading=heading)


def drawdowns_table(results: RunTables) -> Table:
    table = longest_drawdowns(with_index(results))
    rows = table.filter(pl.int_range(pl.len()).over("strategy") < _DRAWDOWNS_SHOWN).to_dicts()

    def month(title: str, key: str) -> Column:
        return Column(title, lambda row: f"{row[key]:%b %Y}" if row[key] else "not yet")

    columns = [
        STRATEGY,
        number_column("Months", "months", 0),
        percent_column("Depth", "depth"),
        month("Peak", "peak"),
        month("Trough", "trough"),
        month("Recovery", "recovery"),
    ]
    note = (
        f"Each strategy's {_DRAWDOWNS_SHOWN} longest spells below an earlier peak of its "
        "compounded net excess return. Months run from the peak to the recovery, or to the end "
        "of the test. The deepest drawdown need not be among the longest."
    )
    note = note if rows else "No strategy ever fell below an earlier peak."
    return Table("drawdowns", "The longest drawdowns", columns, rows, note)
