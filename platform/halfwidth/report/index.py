"""The index that the strategies are measured against, where the run has one."""

from pathlib import PurePath

import polars as pl

from halfwidth.config.evaluation import INDEX
from halfwidth.evaluate.metrics import Ledgers, split_ledger
from halfwidth.evaluate.performance import sharpe
from halfwidth.runs.results import RunTables, has_table


def index_ledger(results: RunTables) -> pl.DataFrame | None:
    """Its ``month`` and ``net``, so that it can stand wherever a strategy's returns do."""
    if not has_table(results, "index") or (index := results.table("index")).is_empty():
        return None
    return index.select("month", net="return").drop_nulls().sort("month")


def index_name(results: RunTables) -> str:
    """Its name in tables and legends, which is no strategy's."""
    name, taken = INDEX, {each["name"] for each in results.manifest["strategies"]}
    while name in taken:
        name = f"({name})"
    return name


def with_index(results: RunTables) -> Ledgers:
    """Each strategy's ledger in the order of the metrics, and then the index's."""
    found, index = split_ledger(results.returns), index_ledger(results)
    ledgers = {name: found[name] for name in results.metrics["strategy"]}
    return ledgers if index is None or not ledgers else ledgers | {index_name(results): index}


def benchmark_sharpe(results: RunTables, benchmark: str) -> float | None:
    """That of a strategy or of the index; None if the benchmark has no results."""
    ledger = with_index(results).get(benchmark)
    return None if ledger is None else sharpe(ledger["net"].to_numpy())


def index_source(results: RunTables) -> str:
    """Words to follow "the index is"."""
    source = results.manifest["config"]["evaluation"].get("index")
    if isinstance(source, dict):
        return f"weighted by the column {source['weights']}"
    if source == "market":
        return "the market factor"
    return f"read from {PurePath(str(source)).name}"
