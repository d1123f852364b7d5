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
from halfwidth.report.table import (
    MISSING,
    Column,
    Table,
    number_column,
    percent,
    percent_column,
    text_column,
)
from halfwidth.runs.results import Results


def calibrated_ledgers(results: Results) -> Ledgers:
    return {
        name: ledger if "calibrated" in ledger else with_calibrated(ledger)
        for name, ledger in split_ledger(results.returns).items()
    }


def calibration(results: Results) -> pl.DataFrame:
    stored = results.table("calibration")
    if "calibrated" in stored:
        return stored
    ledgers = calibrated_ledgers(results)
    return calibration_table({name: ledgers[name] for name in stored["strategy"]})


def current_findings(results: Results) -> list[dict[str, str]]:
    """The run's findings, with those on expected returns agreeing with the table that is shown."""
    others = [each for each in results.manifest["findings"] if each["topic"] != TOPIC]
    return [*others, *map(asdict, calibration_findings(calibration(results)))]


def band_column(title: str, figure: str, group: str = "") -> Column:
    def show(row: Mapping[str, Any]) -> str:
        lower, upper = row[f"{figure}_lower"], row[f"{figure}_upper"]
        return MISSING if lower is None else f"[{percent(lower, 2)}, {percent(upper, 2)}]"

    return Column(title, show, group)


def expected_table(results: Results) -> Table:
    rows = calibration(results).to_dicts()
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
        "the strategy had earned until then. A band is the average month's, and is for the "
        "expected return: the mean earned has an error of its own, and can lie outside by chance. "
        f"t is earned less expected, in Newey-West standard errors; beyond ±{CLEARLY}, the figure "
        f"was missed. It needs {MIN_MONTHS} invested months."
    )
    months = dict(results.metrics.select("strategy", "months").iter_rows())
    if any(row["months"] < months[row["strategy"]] for row in rows):
        columns.append(number_column("Months", "months", 0))
        note += " Months in which a holding had no forecast are left out."
    return Table("calibration", "Expected and earned", columns, rows, note)
