"""What "net" means in a run, what each cost took, and how much capital a strategy can bear."""

from typing import Any

import polars as pl

from halfwidth.portfolio.rounding import NEGLIGIBLE_RETURN
from halfwidth.report.forecast_tables import records
from halfwidth.report.table import (
    MISSING,
    STRATEGY,
    Cell,
    Column,
    Row,
    Table,
    listed,
    money,
    number,
    number_column,
    percent,
    percent_column,
)
from halfwidth.runs.results import RunTables


def has_costs(results: RunTables) -> bool:
    charged = results.metrics.select(pl.col("^(trading|borrow|impact)_cost$"))
    return bool((charged.sum_horizontal() > 0).any())


def capital(results: RunTables) -> float | None:
    """That at which market impact was charged; None if it was not."""
    impact = results.manifest["config"]["costs"].get("impact")
    return float(impact["capital"]) if impact else None


def cost_basis(results: RunTables) -> str:
    """What "net" means in this run, as words to follow "returns"."""
    costs, parts = results.manifest["config"]["costs"], []
    if costs.get("use"):
        parts.append(f"the costs that {costs['use'].rpartition(':')[2]} gives")
    else:
        if costs["trade_bps_column"]:
            parts.append(f"trading costs from the column {costs['trade_bps_column']}")
        elif costs["trade_bps"]:
            parts.append(f"{costs['trade_bps']:g} basis points on each trade")
        if costs.get("borrow_bps_column"):
            parts.append(f"borrow fees from the column {costs['borrow_bps_column']}")
        elif costs["borrow_bps"]:
            parts.append(f"{costs['borrow_bps']:g} basis points a year on short positions")
    if size := capital(results):
        parts.append(f"market impact at a capital of {money(size)}")
    return f"net of {listed(parts)}" if parts else "before any costs"


def other_costs(results: RunTables) -> str:
    """Those that stay when the flat cost of a trade is varied."""
    return "borrow fees and market impact" if capital(results) else "borrow fees"


def break_even(row: Row) -> str:
    cost = row["break_even_bps"]
    return "none" if cost is not None and cost <= 0 else number(cost, 0)


def cost_table(results: RunTables) -> Table:
    impact = [percent_column("Impact", "impact_cost", 2, "Cost a year")]
    columns = [
        STRATEGY,
        percent_column("Gross", "gross_mean", group="Mean"),
        percent_column("Net", "mean", group="Mean"),
        number_column("Gross", "gross_sharpe", group="Sharpe ratio"),
        number_column("Net", "sharpe", group="Sharpe ratio"),
        percent_column("Trading", "trading_cost", 2, "Cost a year"),
        percent_column("Borrowing", "borrow_cost", 2, "Cost a year"),
        *(impact if capital(results) else []),
        percent_column("Turnover", "turnover", 0),
        Column("Break-even, bp", break_even),
    ]
    basis = f"Gross is before costs; the rest is {cost_basis(results)}."
    note = (
        f"{basis if has_costs(results) else 'No costs were charged, so net equals gross.'} "
        "Turnover is purchases plus sales in an average month, as a share of capital. Break-even "
        f"is the flat cost on each trade at which the mean return, after {other_costs(results)}, "
        "is zero. A basis point (bp) is 0.01%."
    )
    if capital(results):
        note += " Impact is what a strategy's own trades move the price against it."
    return Table("costs", "Gross and net", columns, results.metrics.to_dicts(), note)


def reoptimised(results: RunTables) -> list[str]:
    """The strategies that were run again at each capital."""
    rows = records(results, "capacity")
    return list(dict.fromkeys(row["strategy"] for row in rows if row["reoptimised"]))


def weights_note(results: RunTables) -> str:
    again = reoptimised(results)
    if not again:
        return "The weights were not optimised again: every capital makes the same trades."
    if len(again) == results.metrics.height:
        return "The weights were optimised again at each capital."
    return (
        f"The weights of {listed(again, most=8)} were optimised again at each capital; the others "
        "make the same trades at every capital."
    )


def capacity_bounds(results: RunTables) -> dict[str, tuple[str, float]]:
    """Where a capacity was sought by running again and lies outside the capitals that were run:
    "below" and the least of them, or "above" and the greatest."""
    bounds, curves = {}, records(results, "capacity")
    for name in reoptimised(results):
        run = [row for row in curves if row["strategy"] == name and row["mean"] is not None]
        found = results.metrics.filter(strategy=name)["capacity"][0]
        gross = run[0]["gross_without_impact"] if run else None
        if found is None and gross is not None and gross > NEGLIGIBLE_RETURN:
            side, at = ("below", 0) if run[0]["mean"] < gross / 2 else ("above", -1)
            bounds[name] = side, run[at]["capital"]
    return bounds


def capacity_column(results: RunTables) -> Column:
    bounds = capacity_bounds(results)

    def show(row: Row) -> str:
        if row["strategy"] not in bounds:
            return money(row["capacity"])
        side, size = bounds[row["strategy"]]
        return f"{side} {money(size)}"

    return Column("Capacity", show)


def capacity_table(results: RunTables) -> Table:
    title = "Capacity"
    if not capital(results) or "participation" not in results.returns:
        return Table("capacity", title, [], [])
    trades = results.returns.group_by("strategy").agg(
        pl.col("impact_gaps").sum(),
        usual=pl.col("participation").median(),
        most=pl.col("participation").max(),
    )
    rows = results.metrics.join(trades, on="strategy", how="left", maintain_order="left")
    again, largest = reoptimised(results), "Largest trade, of volume"
    columns = [
        STRATEGY,
        capacity_column(results),
        Column("Weights", lambda row: "optimised again" if row["strategy"] in again else "fixed"),
        percent_column("Median month", "usual", 1, largest),
        percent_column("Worst month", "most", 1, largest),
        number_column("Trades priced by a stand-in", "impact_gaps", 0),
    ]
    note = (
        "Capacity is the capital at which costs take half of the gross mean return, in the "
        f"currency of the volume data. It is 0 if the other costs take half, and {MISSING} if "
        "there is no gross gain or no impact. The largest trade "
        f"is a share of its asset's trading volume, at a capital of {money(capital(results))}. "
        "A stand-in prices a trade whose asset lacks a current volume or volatility."
    )
    if again:
        note += (
            " Where the weights are optimised again, the gross mean is that of a capital too small "
            "for impact to matter, so return that is given up to trade less counts as a cost."
        )
    return Table("capacity", title, columns, rows.to_dicts(), note)


def capital_table(results: RunTables) -> Table:
    rows: dict[float, dict[str, Any]] = {}
    for row in records(results, "capacity"):
        sharpe = f"({number(row['sharpe'])})" if row["sharpe"] is not None else ""
        cells = rows.setdefault(row["capital"], {"capital": row["capital"], "cells": {}})["cells"]
        cells[row["strategy"]] = Cell(percent(row["mean"]), detail=sharpe)

    def size(row: Row) -> Cell:
        return Cell(money(row["capital"]), detail="this run" * (row["capital"] == capital(results)))

    def column(name: str) -> Column:
        return Column(name, lambda row: row["cells"].get(name, MISSING))

    columns = [Column("Capital", size, numeric=False), *map(column, results.metrics["strategy"])]
    note = f"The net mean a year, with the Sharpe ratio in parentheses. {weights_note(results)}"
    return Table("capital", "Net return at each capital", columns, list(rows.values()), note)
