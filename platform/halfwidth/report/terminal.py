"""The results in a terminal."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl
from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from halfwidth.core.streams import printable
from halfwidth.evaluate.calibration import CLEARLY
from halfwidth.report.costs import capacity_column, capital, cost_basis, has_costs, weights_note
from halfwidth.report.expected_returns import band_column, calibration, months_left_out
from halfwidth.report.forecast_tables import (
    MODEL,
    has_several_models,
    model_scores,
    other_rows,
    records,
)
from halfwidth.report.forecast_verdict import model_verdict
from halfwidth.report.investor_verdict import decay
from halfwidth.report.result_tables import (
    confidence_label,
    drawdown_cell,
    index_table,
    interval,
    model_columns,
    significance,
)
from halfwidth.report.table import (
    MINUS,
    MISSING,
    STRATEGY,
    Column,
    Row,
    Table,
    listed,
    money,
    number,
    number_column,
    p_value,
    percent,
    percent_column,
)
from halfwidth.report.verdict import best_strategy, strategy_rows
from halfwidth.runs.results import RunTables

_NAME_WIDTH = 24


def print_results(results: RunTables, console: Console) -> None:
    """The tables and the forecasts' quality. Findings and failures are the caller's to print."""
    if results.metrics.is_empty():
        console.print("No strategy has results.")
    else:
        print_table(summary_table(results, console.width), console)
        if (best := best_strategy(strategy_rows(results))) and (change := decay(results, best)):
            console.print(plain_text(change))
        if capital(results):
            print_table(_impact(results, console.width), console)
        if (against := index_table(results)).records:
            print_table(replace(against, note="Net returns, annualised."), console)
        print_table(_expected(results, console.width), console)
    if idle := results.metrics.filter(cash_months=pl.col("months"))["strategy"].to_list():
        console.print(plain_text(f"{listed(idle)} never held an asset."))
    if has_several_models(results):
        _print_models(results, console)
    else:
        for row in model_scores(results):
            console.print(plain_text(_forecast_line(row)))


def _forecast_line(row: Row) -> str:
    within = row.get("r2_cross_section")
    return (
        f"Forecasts: out-of-sample R2 {percent(row['r2_zero'], 2)} against zero, "
        f"{percent(row['r2_historical_mean'], 2)} against the historical mean"
        f"{'' if within is None else f', {percent(within, 2)} in the cross-section'}; "
        f"rank correlation {number(row['rank_correlation'], 3)}."
    )


def _print_models(results: RunTables, console: Console) -> None:
    spreads = {row["model"]: row["spread"] for row in records(results, "signal_summary")}
    rows = [row | {"spread": spreads.get(row["model"])} for row in model_scores(results)]
    if not rows:
        return
    ranked = [
        (3, number_column("Forecasts", "observations", 0)),
        (0, percent_column("R2 zero", "r2_zero", 2)),
        (1, percent_column("R2 mean", "r2_historical_mean", 2)),
        (0, percent_column("R2 cross", "r2_cross_section", 2)),
        (0, number_column("Rank corr", "rank_correlation", 3)),
        (2, percent_column("Spread", "spread", 2)),
    ]
    note = (
        "Out-of-sample R2 against zero, against the historical mean, and in the cross-section "
        "alone. Spread is the top decile's monthly return less the bottom one's."
    ) + other_rows(results)
    table = Table("models", "Models", [], rows, note)
    print_table(_fitted(table, ranked, console.width, MODEL), console)
    console.print(plain_text(model_verdict(results, significance(results))))


def print_table(table: Table, console: Console) -> None:
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for column in table.columns:
        grid.add_column(
            plain_text(column.title), justify="right" if column.numeric else "left", overflow="fold"
        )
    for row in table.rows:
        grid.add_row(
            *(plain_text(f"{cell.text}{cell.stars} {cell.detail}".strip()) for cell in row)
        )
    console.print(plain_text(table.title), style="bold")
    console.print(grid)
    console.print(plain_text(table.note), style="dim")


def plain_text(text: str) -> Text:
    """A Text is never read as markup. Plain hyphens can be pasted, and print in any encoding."""
    return Text(printable(text).replace(MINUS, "-").replace(MISSING, "-"))


def summary_table(results: RunTables, width: int) -> Table:
    rows = strategy_rows(results)
    level = f"{confidence_label(results)} interval"
    # Columns in the order shown, each with its rank among those to keep when room is short.
    ranked = [
        *((1, column) for column in model_columns(results)),
        (0, percent_column("Mean", "mean")),
        (0, percent_column("Vol", "volatility")),
        (0, number_column("Sharpe", "sharpe")),
        (2, Column(level, lambda row: interval(row["sharpe_lower"], row["sharpe_upper"]))),
        (1, Column("p", lambda row: p_value(row["holm_p_value"]))),
        *([(3, number_column("Gross", "gross_sharpe"))] if has_costs(results) else []),
        (5, number_column("Sortino", "sortino")),
        (0, Column("Drawdown", lambda row: "ruin" if row["ruined"] else drawdown_cell(row))),
        (4, percent_column("Turnover", "turnover", 0)),
        (6, percent_column("Zeros", "zero_share_median", 0)),
        (7, percent_column("Best", "best_month")),
        (7, percent_column("Worst", "worst_month")),
    ]
    months = results.returns.drop_nulls("net")["month"].dt.strftime("%Y-%m").sort()
    title = f"{results.manifest['name']}: {months[0]} to {months[-1]}"
    note = (
        f"Annualised excess returns, {cost_basis(results)}; turnover is monthly. p tests the "
        f"Sharpe ratio against that of {rows[0]['benchmark']}, with Holm's correction."
    )
    return _fitted(Table("summary", title, [], rows, note), ranked, width)


def _impact(results: RunTables, width: int) -> Table:
    ranked = [
        (1, percent_column("Gross", "gross_mean")),
        (2, Column("Other costs", lambda row: percent(row["trading_cost"] + row["borrow_cost"]))),
        (0, percent_column("Impact", "impact_cost")),
        (0, percent_column("Net", "mean")),
        (0, capacity_column(results)),
    ]
    title = f"Market impact at a capital of {money(capital(results))}"
    note = (
        "Means a year. Capacity is the capital at which costs take half of the gross mean. "
        f"{weights_note(results)}"
    )
    return _fitted(Table("impact", title, [], results.metrics.to_dicts(), note), ranked, width)


def _expected(results: RunTables, width: int) -> Table:
    table = calibration(results)
    ranked = [
        (0, percent_column("Earned", "realised", 2)),
        (0, percent_column("Calibrated", "calibrated", 2)),
        (1, band_column("95% band", "calibrated")),
        (0, number_column("t", "calibrated_t_stat")),
        (0, percent_column("Raw", "expected", 2)),
        (3, band_column("Raw band", "expected")),
        (2, number_column("Raw t", "t_stat")),
    ]
    note = (
        "Monthly means before costs. Calibrated is the model's raw expected return, corrected by "
        "the strategy's earlier months. A band is for one month's expectation, so judge the means "
        f"by t: earned less expected, in standard errors. Beyond {CLEARLY} either way is a miss."
    ) + months_left_out(table, results)
    rows = table.to_dicts()
    return _fitted(Table("calibration", "Expected and earned", [], rows, note), ranked, width)


def _fitted(
    table: Table, ranked: Sequence[tuple[int, Column]], width: int, first: Column = STRATEGY
) -> Table:
    """With the columns that there is room for; those of rank 0 always stay."""
    for limit in sorted({rank for rank, _ in ranked}, reverse=True):
        table = replace(table, columns=[first, *(c for rank, c in ranked if rank <= limit)])
        if table_width(table, _NAME_WIDTH) <= width:
            break
    return table


def table_width(table: Table, fold_at: int | None = None) -> int:
    """In characters. A column that is wider than ``fold_at`` takes several lines."""
    by_column = zip(table.columns, zip(*table.rows, strict=True), strict=True)
    longest = (max(len(c.title), *(len(cell.text) for cell in cells)) for c, cells in by_column)
    return sum(min(length, fold_at or length) + 2 for length in longest) - 2
