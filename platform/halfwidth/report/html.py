"""The report of a backtest: the verdict, the evidence for it, then the checks and the record."""

from dataclasses import replace
from operator import itemgetter

from halfwidth.report import history_charts as history
from halfwidth.report import performance_charts as performance
from halfwidth.report.canvas import Canvas
from halfwidth.report.driver_charts import driver_charts
from halfwidth.report.exposure_charts import exposure_charts
from halfwidth.report.page import Block, Section, html_page
from halfwidth.report.period_charts import rolling_charts
from halfwidth.report.provenance import checks, run_details
from halfwidth.report.result_tables import result_tables
from halfwidth.report.signal_charts import signal_charts
from halfwidth.report.table import Table, count
from halfwidth.report.verdict import verdict
from halfwidth.report.weight_charts import sensitivity_charts, weight_charts
from halfwidth.runs.results import RunTables


def render_report(results: RunTables) -> str:
    canvas, manifest = Canvas(results), results.manifest
    footer = (
        f"Run {manifest['run_id']}, made on {str(manifest['created'])[:10]}. These are simulated "
        "results on past data. Every figure in the tables is also in the run's folder."
    )
    return html_page(manifest["name"], report_sections(canvas), _subtitle(canvas), footer)


def report_sections(canvas: Canvas) -> list[Section]:
    results = canvas.results
    tables = {table.key: table for table in result_tables(results)}
    summary = [*verdict(results), performance.sharpe_chart(canvas), tables["glossary"]]
    return [
        Section("verdict", "Verdict", summary),
        *(_strategy_sections(canvas, tables) if canvas.rows else []),
        Section("forecasts", "Forecasts", _forecast_blocks(tables)),
        Section("signal", "Signal", _signal_blocks(canvas, tables["signal_summary"])),
        Section("drivers", "Drivers", driver_charts(results)),
        Section("checks", "Checks", checks(results)),
        Section("run", "This run", run_details(results)),
    ]


def _subtitle(canvas: Canvas) -> str:
    if not canvas.months:
        return "A walk-forward backtest"
    return (
        f"A walk-forward backtest of {count(len(canvas.strategies), 'strategy', 'strategies')} "
        f"over {count(len(canvas.months), 'month')}, "
        f"{canvas.months[0]:%B %Y} to {canvas.months[-1]:%B %Y}"
    )


def _strategy_sections(canvas: Canvas, tables: dict[str, Table]) -> list[Section]:
    def filled(*keys: str) -> list[Block]:
        return [tables[key] for key in keys if tables[key].records]

    returns: list[Block] = [
        tables["performance"],
        performance.wealth_chart(canvas),
        *filled("index"),
        performance.relative_chart(canvas),
        performance.drawdown_chart(canvas),
        tables["drawdowns"],
    ]
    through_time = [*rolling_charts(canvas), *filled("periods", "yearly_returns")]
    costs: list[Block] = [
        tables["costs"],
        performance.cost_chart(canvas),
        *filled("capacity"),
        performance.capacity_chart(canvas),
        *filled("capital"),
    ]
    portfolios = [
        *filled("holdings", "holdings_last", "holdings_average"),
        history.size_chart(canvas),
    ]
    exposed = [*filled("exposures"), *exposure_charts(canvas), *filled("attribution")]
    expected: list[Block] = [tables["calibration"], history.expected_chart(canvas)]
    uncertainty: list[Block] = [
        *weight_charts(canvas),
        history.zeros_chart(canvas),
        history.width_chart(canvas),
        *sensitivity_charts(canvas),
    ]
    return [
        Section("returns", "Returns", returns),
        Section("time", "Through time", through_time),
        Section("luck", "Is it luck?", [tables["luck"], *filled("intervals"), tables["alphas"]]),
        Section("costs", "Costs", costs),
        Section("portfolios", "Portfolios", portfolios),
        Section("exposures", "Exposures", exposed),
        Section("expected", "Expected return", expected),
        Section("uncertainty", "Uncertainty", uncertainty),
    ]


def _forecast_blocks(tables: dict[str, Table]) -> list[Block]:
    table, tests = tables["forecast_quality"], tables["model_tests"]
    if not table.records:
        return []
    whole = [row for row in table.records if row["period"] == "all"]
    years = sorted(
        (row for row in table.records if row["period"] != "all"), key=itemgetter("period")
    )
    by_year = replace(table, key="years", title="Each year", records=years, note="", folded=True)
    return [replace(table, records=whole), by_year, *([tests] if tests.records else [])]


def _signal_blocks(canvas: Canvas, summary: Table) -> list[Block]:
    return [summary, *signal_charts(canvas)] if summary.records else []
