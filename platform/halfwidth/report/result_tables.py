"""The tables of results: which figures each shows, and the note that defines them."""

from typing import Any

from halfwidth.evaluate.performance import annual_mean, sharpe, volatility
from halfwidth.report.costs import capacity_table, capital_table, cost_basis, cost_table
from halfwidth.report.expected_returns import current_findings, expected_table
from halfwidth.report.forecast_tables import (
    forecast_table,
    has_several_models,
    model_test_table,
    signal_table,
)
from halfwidth.report.glossary import glossary
from halfwidth.report.index import index_ledger, index_source
from halfwidth.report.period_tables import drawdowns_table, periods_table, years_table
from halfwidth.report.position_tables import attribution_table, exposure_table, holdings_tables
from halfwidth.report.table import (
    MISSING,
    STRATEGY,
    Cell,
    Column,
    Row,
    Table,
    count,
    number,
    number_column,
    p_value,
    percent,
    percent_column,
    stars,
    text_column,
)
from halfwidth.runs.models import strategy_models
from halfwidth.runs.results import RunTables

_STARS = "*, ** and *** mark two-sided significance at 10%, 5% and 1%."
FACTOR_MODELS = {
    "CAPM": "the market",
    "FF3": "Fama and French's three factors",
    "FF4": "Fama and French's three factors and momentum",
    "FF5": "Fama and French's five factors",
    "FF6": "Fama and French's five factors and momentum",
    "FF6+": "Fama and French's five factors, momentum and short-term reversal",
}


def result_tables(results: RunTables) -> list[Table]:
    builders = (
        performance_table, luck_table, interval_table, alpha_table, cost_table, holdings_table,
        expected_table, forecast_table, model_test_table, signal_table, glossary, index_table,
        years_table, periods_table, drawdowns_table, capacity_table, capital_table, exposure_table,
        attribution_table,
    )  # fmt: skip
    return [*(build(results) for build in builders), *holdings_tables(results)]


def confidence(results: RunTables) -> float:
    return float(results.manifest["config"]["evaluation"]["confidence"])


def significance(results: RunTables) -> float:
    return round(1 - confidence(results), 9)


def confidence_label(results: RunTables) -> str:
    return f"{100 * confidence(results):g}%"


def interval(lower: float | None, upper: float | None) -> str:
    return MISSING if lower is None else f"[{number(lower)}, {number(upper)}]"


def drawdown_cell(row: Row) -> Cell:
    ruin = f"ruin {row['ruin_month']:%Y-%m}" if row["ruined"] else ""
    return Cell(percent(row["max_drawdown"]), detail=ruin)


def model_columns(results: RunTables) -> list[Column]:
    """The model behind each strategy, where the run has more than one."""
    if not has_several_models(results):
        return []
    models = strategy_models(results.manifest)
    return [Column("Model", lambda row: models[row["strategy"]], numeric=False)]


def performance_table(results: RunTables) -> Table:
    columns = [
        STRATEGY,
        *model_columns(results),
        percent_column("Mean", "mean"),
        percent_column("Volatility", "volatility"),
        number_column("Sharpe", "sharpe"),
        number_column("Sortino", "sortino"),
        Column("Max drawdown", drawdown_cell),
        percent_column("Best month", "best_month"),
        percent_column("Worst month", "worst_month"),
    ]
    note = (
        f"Monthly excess returns, {cost_basis(results)}. Mean, volatility and the two ratios are "
        "annualised. An excess return is the return above cash. The Sharpe ratio is the mean "
        "divided by the volatility; Sortino's counts only losses as risk. Drawdowns compound and "
        "count the starting wealth as a peak."
    )
    return Table("performance", "Performance", columns, results.metrics.to_dicts(), note)


def luck_table(results: RunTables) -> Table:
    rows = results.table("sharpe_tests").to_dicts()
    versus = f"Against {rows[0]['benchmark']}" if rows else "Against the benchmark"
    level = f"{confidence_label(results)} interval"
    columns = [
        STRATEGY,
        number_column("Estimate", "sharpe", group="Sharpe ratio"),
        Column(level, lambda r: interval(r["sharpe_lower"], r["sharpe_upper"]), "Sharpe ratio"),
        *_difference_columns(results, versus),
        number_column("Deflated", "deflated_sharpe", 3),
    ]
    note = "Sharpe ratios can be tested only on 24 months or more of returns that vary."
    if tested := [row for row in rows if row["trials"] is not None]:
        first, replicates = tested[0], results.manifest["config"]["evaluation"]["replicates"]
        note = (
            "Intervals and p-values are from Ledoit and Wolf's studentised circular block "
            f"bootstrap, with {replicates:,} resamples of {first['block_months']}-month blocks. "
            f"{_STARS} Holm p allows for the number of comparisons. The deflated Sharpe ratio is "
            f"the confidence that the true ratio exceeds {number(first['luck_hurdle'])}, the best "
            f"that luck would be expected to give in {count(first['trials'], 'trial')}."
        )
    return Table("luck", "Tests of Sharpe ratios", columns, rows, note)


def interval_table(results: RunTables) -> Table:
    columns = [
        STRATEGY,
        text_column("Without intervals", "benchmark"),
        *_difference_columns(results, "Sharpe ratio"),
    ]
    note = (
        "Each strategy that acts on the forecasts' intervals against the rule that ignores them, "
        f"on the same universe, by Ledoit and Wolf's test. {_STARS}"
    )
    rows = results.table("interval_tests").to_dicts()
    return Table("intervals", "Does acting on the intervals help?", columns, rows, note)


def _difference_columns(results: RunTables, group: str) -> list[Column]:
    level = f"{confidence_label(results)} interval"
    return [
        Column("Difference", lambda r: Cell(number(r["difference"]), stars(r["p_value"])), group),
        Column(level, lambda r: interval(r["difference_lower"], r["difference_upper"]), group),
        Column("p", lambda r: p_value(r["p_value"]), group),
        Column("Holm p", lambda r: p_value(r["holm_p_value"]), group),
    ]


def alpha_table(results: RunTables) -> Table:
    by_strategy: dict[str, dict[str, Any]] = {}
    for row in results.alphas.iter_rows(named=True):
        cell = Cell(number(100 * row["alpha"]), stars(row["p_value"]), f"({number(row['t_stat'])})")
        by_strategy.setdefault(row["strategy"], {"strategy": row["strategy"]})[row["model"]] = cell

    def column(model: str) -> Column:
        return Column(model, lambda row: row.get(model, MISSING))

    note = (
        "An alpha is the return that a model's factors do not explain. It is in percent a month, "
        f"{cost_basis(results)}, with its Newey-West t-statistic in parentheses. {_STARS} CAPM, "
        "the capital asset pricing model, has the market alone. FF3 is Fama and French's market, "
        "size and value, and FF5 adds profitability and investment. FF4 and FF6 add momentum to "
        "those two; FF6+ adds short-term reversal."
    )
    remarks = [f["message"] for f in current_findings(results) if f["topic"] == "alphas"]
    models = results.alphas["model"].unique(maintain_order=True)
    note = " ".join([note, *remarks] if by_strategy else remarks)
    columns = [STRATEGY, *map(column, models)]
    return Table("alphas", "Alphas", columns, list(by_strategy.values()), note)


def index_table(results: RunTables) -> Table:
    title = "Against the index"
    if (index := index_ledger(results)) is None:
        return Table("index", title, [], [])
    returns = index["net"].to_numpy()
    mean = annual_mean(returns)
    columns = [
        STRATEGY,
        Column("Mean above index", lambda row: percent(row["mean"] - mean)),
        percent_column("Tracking error", "tracking_error"),
        number_column("Information ratio", "information_ratio"),
        number_column("Beta", "beta"),
    ]
    note = (
        f"The index is {index_source(results)}, and pays no costs. Its mean excess return was "
        f"{percent(mean)}, its volatility {percent(volatility(returns))} and its Sharpe ratio "
        f"{number(sharpe(returns))}. Tracking error is the volatility of a strategy's net return "
        "less the index's, and the information ratio is the mean above the index divided by it. "
        "Beta is how far the strategy moved with the index. All but beta are annualised."
    )
    return Table("index", title, columns, results.metrics.to_dicts(), note)


def holdings_table(results: RunTables) -> Table:
    columns = [
        STRATEGY,
        number_column("Universe", "assets", 0, "Assets"),
        number_column("Held", "held", 0, "Assets"),
        percent_column("Least", "zero_share_min", 0, "Zero weights"),
        percent_column("Median", "zero_share_median", 0, "Zero weights"),
        percent_column("Most", "zero_share_max", 0, "Zero weights"),
        percent_column("Long", "long_exposure", 0, "Exposure"),
        percent_column("Short", "short_exposure", 0, "Exposure"),
        number_column("Months in cash", "cash_months", 0),
        number_column("Missing returns", "missing_returns", 0),
    ]
    assumed = results.manifest["config"]["data"]["missing_return"]
    note = (
        "Assets and exposures are means over months. A missing return is a position whose asset "
        f"had no return that month; it was kept, and earned an excess return of {percent(assumed)}."
    )
    return Table("holdings", "Holdings", columns, results.metrics.to_dicts(), note)
