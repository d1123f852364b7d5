"""Did the search find anything? Every strategy at every point against that point's benchmark."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from halfwidth.config.backtest import BacktestConfig
from halfwidth.core.digest import digest
from halfwidth.core.errors import HalfwidthError
from halfwidth.core.months import date_to_index
from halfwidth.evaluate.metrics import split_ledger
from halfwidth.evaluate.performance import sharpe
from halfwidth.evaluate.sharpe_tests import benchmark_ledger
from halfwidth.evaluate.spa import Pair, SpaTest
from halfwidth.report.verdict import strategy_rows
from halfwidth.runs.results import RunTables
from halfwidth.workflows.sweep.grid import Finished

IS_BENCHMARK = "the benchmark"
_NO_BENCHMARK = "the benchmark failed"
_COLUMNS: dict[str, Any] = {
    **dict.fromkeys(("strategy", "benchmark"), pl.String),
    "months": pl.Int64,
    **dict.fromkeys(("sharpe", "benchmark_sharpe", "difference", "spa_p_value"), pl.Float64),
    **dict.fromkeys(("not_tested", "folder"), pl.String),
}


@dataclass(frozen=True)
class Search:
    """``table`` has a row for each strategy with results; ``comparisons`` counts distinct ones."""

    table: pl.DataFrame
    level: float
    comparisons: int
    settings: dict[str, int] = field(default_factory=dict)

    @property
    def untested(self) -> Counter[str]:
        """How many rows each reason kept out."""
        return Counter(why for why in self.table["not_tested"] if why not in (None, IS_BENCHMARK))


def assess_search(finished: Finished) -> Search:
    """Where the points' settings differ, the choice does not depend on the grid's order."""
    configs = [point.config for point, _ in finished]
    rows, pairs = [], {}
    for point, results in finished:
        for row, pair in _comparisons(results, point.config):
            if pair:
                row["pair"] = digest(pair.months, pair.returns, pair.benchmark)
                pairs[row["pair"]] = pair
            rows.append(point.values | row)
    p_values, settings = {}, {}
    try:
        if pairs:
            blocks = [each.evaluation.block_months or 0 for each in configs]
            test = SpaTest(
                list(pairs.values()),
                seed=min(each.seed for each in configs),
                replicates=max(each.evaluation.replicates for each in configs),
                block_months=max(blocks) or None,
            )
            p_values = dict(zip(pairs, test.p_values(), strict=True))
            settings = {"replicates": test.replicates, "block_months": test.block_months}
    except HalfwidthError as error:  # the summary is worth having without the test
        rows = [row | {"not_tested": row["not_tested"] or str(error)} for row in rows]
    rows = [row | {"spa_p_value": p_values.get(row.get("pair", ""))} for row in rows]
    schema = dict.fromkeys(finished[0][0].values, pl.String) | _COLUMNS
    level = round(1 - max(each.evaluation.confidence for each in configs), 9)
    return Search(pl.DataFrame(rows, schema=schema), level, len(p_values), settings)


def _comparisons(
    results: RunTables, config: BacktestConfig
) -> Iterator[tuple[dict[str, Any], Pair | None]]:
    """A point's own benchmark has its strategies' months and, unless it is the index, costs."""
    ledgers, strategies = split_ledger(results.returns), strategy_rows(results)
    columns = date_to_index(pl.col("month")).alias("month"), "net"
    index = results.table("index") if config.index_is_benchmark else None
    for each in strategies:
        name, rival = each["strategy"], each["benchmark"]
        row = {key: each[key] for key in ("strategy", "benchmark", "months", "sharpe")}
        row["folder"] = results.folder.name
        theirs = benchmark_ledger(ledgers, rival, index)
        if name == rival or theirs is None:
            yield row | {"not_tested": IS_BENCHMARK if name == rival else _NO_BENCHMARK}, None
            continue
        both = ledgers[name].select(columns).join(theirs.select(columns), on="month").sort("month")
        pair = Pair(*(column.to_numpy() for column in both))
        own, other = sharpe(pair.returns), sharpe(pair.benchmark)
        row |= {
            "months": both.height,
            "sharpe": own,
            "benchmark_sharpe": other,
            "difference": None if own is None or other is None else own - other,
            "not_tested": pair.obstacle,
        }
        yield row, None if row["not_tested"] else pair
