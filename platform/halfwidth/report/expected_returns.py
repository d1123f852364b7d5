"""Expected against earned returns, as the page, LaTeX and the terminal show them.

A folder of the first release has no calibrated figures. They follow from its ledger.
"""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import polars as pl

from halfwidth.evaluate.calibration import (
    CLEARLY,
    TOPIC,
    calibration_findings,
    calibration_table,
)
from halfwidth.evaluate.metrics import Ledgers, split_ledger
from halfwidth.evaluate.sharpe_bootstrap import MIN_MONTHS
from halfwidth.portfolio.calibrated import with_calibrated
from halfwidth.report.paths import without_folders
from halfwidth.report.table import (
    MISSING,
    Column,
    Table,
    number_column,
    percent,
    percent_column,
    text_column,
)
from halfwidth.runs.results import RunTables


def calibrated_ledgers(results: RunTables) -> Ledgers:
    return {
        name: ledger if "calibrated" in ledger else with_calibrated(ledger)
        for name, ledger in split_ledger(results.returns).items()
    }


def calibration(results: RunTables) -> pl.DataFrame:
    stored = results.table("calibration")
    if "calibrated" in stored:
        return stored
    ledgers = calibrated_ledgers(results)
    return calibration_table({name: ledgers[name] for name in stored["strategy"]})


def current_findings(results: RunTables) -> list[dict[str, str]]:
    """The run's findings, with those on expected returns agreeing with the table that is shown."""
    others = [each for each in results.manifest["findings"] if each["topic"] != TOPIC]
    findings = [*others, *map(asdict, calibration_findings(calibration(results)))]
    return list(without_folders(findings, results))


def band_column(title: str, figure: str, group: str = "") -> Column:
    def show(row: Mapping[str, Any]) -> str:
        lower, upper = row[f"{figure}_lower"], row[f"{figure}_upper"]
        return MISSING if lower is None else f"[{percent(lower, 2)}, {percent(upper, 2)}]"

    return Column(title, show, group)


def months_left_out(table: pl.DataFrame, results: RunTables) -> str:
    """A sentence for a note, where the calibration ``table`` is not over the whole test."""
    fewer = table["months"].sum() < results.metrics["months"].sum()
    return " Months in which a holding had no forecast are left out." if fewer else ""


def expected_table(results: RunTables) -> Table:
    table = calibration(results)
    columns = [
        text_column("Strategy", "strategy"),
        percent_column("Mean", "realised", 2, "Earned"),
        percent_column("Standard error", "realised_se", 2, "Earned"),
        percent_column("Mean", "calibrated", 2, "Calibrated"),
        band_column("95% band", "calibrated", "Calibrated"),
        number_column("t", "calibrated_t_stat", 2, "Calibrated"),
        percent_column("Mean", "expected", 2, "Model's raw figure"),
        band_column("95% band", "expected", "Model's raw figure"),
        number_column("t", "t_stat", 2, "Model's raw figure"),
    ]
    note = (
        "Monthly excess returns before costs. The calibrated figure corrects the model's by what "
        "the strategy had earned until then. t is the mean earned less the mean expected, in "
        f"Newey-West standard errors: beyond ±{CLEARLY}, that mean was missed. It needs "
        f"{MIN_MONTHS} invested months. A band is for one month's expectation, and is no test of "
        "the mean earned: that can lie outside it by chance in a short record, and inside it yet "
        "clearly off centre in a long one."
    )
    if left_out := months_left_out(table, results):
        columns.append(number_column("Months", "months", 0))
        note += left_out
    return Table("calibration", "Expected and earned", columns, table.to_dicts(), note)
