"""Next month's targets, expected returns and trades, as the terminal shows them."""

from collections.abc import Iterator, Sequence

from rich.text import Text

from halfwidth.core.console import console, tell
from halfwidth.core.months import month_label
from halfwidth.report.expected_returns import band_column
from halfwidth.report.table import (
    STRATEGY,
    Column,
    Row,
    Table,
    number,
    number_column,
    percent,
    percent_column,
)
from halfwidth.report.terminal import print_table
from halfwidth.workflows.next_month.run import NextMonth


def print_next_month(result: NextMonth) -> None:
    tell(result.findings)
    for table in next_month_tables(result):
        print_table(table, console())
    files = ", ".join(f"{name}.csv" for name in result.tables)
    console().print(Text(f"In {result.folder}: {files}"), soft_wrap=True)


def next_month_tables(result: NextMonth) -> Iterator[Table]:
    label, rows = month_label(result.month), result.tables["portfolios"].to_dicts()
    targets = [
        STRATEGY,
        number_column("Held", "held", 0),
        percent_column("Long", "long_exposure", 0),
        percent_column("Short", "short_exposure", 0),
        percent_column("Turnover", "turnover", 0),
    ]
    origin = "your holdings" if "trades" in result.tables else "the backtest's last portfolio"
    note = f"Turnover is from {origin}."
    yield Table("next", f"Targets for {label}", targets, rows, note)
    expected = [
        STRATEGY,
        percent_column("Calibrated", "calibrated", 2),
        band_column("95% band", "calibrated"),
        percent_column("Raw", "expected", 2),
        band_column("Raw band", "expected"),
    ]
    note = (
        "The month's excess return before costs. Calibrated is the model's raw figure, corrected "
        "by what the strategy earned in the backtest. A band is for the expectation; the return "
        "itself varies far more. The raw band holds only for weights fixed beforehand."
    )
    yield Table("expected", f"Expected return in {label}", expected, rows, note)
    if rows and "capital" in rows[0]:
        yield _orders(rows, label)
        yield _costs(rows)


def _orders(rows: Sequence[Row], label: str) -> Table:
    columns = [
        STRATEGY,
        number_column("Orders", "orders", 0),
        number_column("Buy", "bought_money", 0),
        number_column("Sell", "sold_money", 0),
        number_column("Cash after", "cash_money", 0),
    ]
    note = "Cash is after costs, and includes the proceeds of short sales."
    if "rounding" in rows[0]:
        columns.append(percent_column("Rounding", "rounding", 2))
        note += " Rounding is how far whole shares leave the weights from their targets, in all."
    else:
        note += " Give --prices for orders in shares."
    title = f"Trades for {label}, at a capital of {number(rows[0]['capital'], 0)}"
    return Table("orders", title, columns, rows, note)


def _costs(rows: Sequence[Row]) -> Table:
    columns = [
        STRATEGY,
        number_column("Trading", "trading_cost_money", 0),
        number_column("Impact", "impact_cost_money", 0),
        number_column("Borrow", "borrow_cost_money", 0),
        number_column("Total", "cost_money", 0),
        Column("Of capital", lambda row: percent(row["cost_money"] / row["capital"], 2)),
    ]
    note = "What the backtest would charge, by the config's costs; a cost that is not set is 0."
    if any(row["participation"] is not None for row in rows):
        columns.append(percent_column("Of volume", "participation", 2))
        note += " Of volume is the largest share of an asset's daily volume that a trade takes."
    return Table("costs", "Estimated costs", columns, rows, f"{note} Borrow is for one month.")
