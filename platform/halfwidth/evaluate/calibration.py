"""Did each strategy earn its calibrated expected return, and the model's raw one?"""

from typing import Any

import numpy as np
import polars as pl

from halfwidth.core.findings import Finding
from halfwidth.evaluate.metrics import Ledgers
from halfwidth.evaluate.regression import fit_intercept
from halfwidth.evaluate.sharpe_bootstrap import MIN_MONTHS
from halfwidth.portfolio.calibrated import CALIBRATED

TOPIC = "expected returns"
CLEARLY = 2.5  # standard errors

_RAW = ("expected", "expected_lower", "expected_upper")
_CALIBRATION: dict[str, Any] = {
    "strategy": pl.String,
    **dict.fromkeys((*_RAW, "realised", "t_stat"), pl.Float64),
    "outside_band": pl.Boolean,
    **dict.fromkeys((*CALIBRATED, "calibrated_t_stat", "realised_se"), pl.Float64),
    "months": pl.Int64,
}


def calibration_table(ledgers: Ledgers) -> pl.DataFrame:
    """Monthly means before costs, with Newey-West t-statistics of realised less each figure."""
    rows = [{"strategy": name, **_means(ledger)} for name, ledger in ledgers.items()]
    within = pl.col("realised").is_between("expected_lower", "expected_upper")
    return pl.DataFrame(rows, schema=_CALIBRATION).with_columns(outside_band=~within)


def _means(ledger: pl.DataFrame) -> dict[str, Any]:
    """All over the same months, those with an expected return, so that they can be compared."""
    known = ledger.with_row_index("step").filter(pl.col("expected").is_finite())
    row = known.select(realised=pl.mean("gross"), months=pl.len()).row(0, named=True)
    row |= _mean_band(known, *_RAW) | _mean_band(known, *CALIBRATED)
    if (known["held"] > 0).sum() < MIN_MONTHS:
        return row
    steps, earned = known["step"].cast(pl.Int64).to_numpy(), known["gross"].to_numpy()
    raw, calibrated, itself = (
        fit_intercept(earned - figure, np.empty((len(steps), 0)), steps)
        for figure in (known["expected"].to_numpy(), known["calibrated"].to_numpy(), 0.0)
    )
    return row | {
        "t_stat": raw.t_stat,
        "calibrated_t_stat": calibrated.t_stat,
        "realised_se": itself.se,
    }


def _mean_band(ledger: pl.DataFrame, centre: str, lower: str, upper: str) -> dict[str, Any]:
    """A month in cash has no width, and an invested one without a band takes the others' mean."""
    invested, mean = pl.col("held") > 0, pl.mean(centre)
    margin = (pl.col(upper) - pl.col(centre)).filter(invested).mean() * invested.mean()
    ends = (mean - margin).alias(lower), (mean + margin).alias(upper)
    return ledger.select(mean, *ends).row(0, named=True)


def missed(table: pl.DataFrame, t_stat: str) -> list[dict[str, Any]]:
    """The rows whose gap is more than chance explains, by this column; the worst first."""
    size = pl.col(t_stat).abs()
    return table.filter(size > CLEARLY).sort(size, descending=True, maintain_order=True).to_dicts()


def calibration_findings(table: pl.DataFrame) -> list[Finding]:
    findings = []
    if rows := missed(table, "calibrated_t_stat"):
        message = (
            f"{_names(rows)} missed even the calibrated expected return, by more than {CLEARLY} "
            f"standard errors: {_gap(rows[0], 'calibrated', 'calibrated_t_stat')}. The calibration "
            "learns from earlier months, so it lags a change and starts from the model's figure. "
            "Rely on neither figure here: judge by what was earned."
        )
        findings.append(Finding("warning", TOPIC, message))
    if rows := [row for row in missed(table, "t_stat") if row not in rows]:
        message = (
            f"{_names(rows)} missed the model's raw expected return, by more than {CLEARLY} "
            f"standard errors: {_gap(rows[0], 'expected', 't_stat')}. The raw figure allows "
            "neither for weights chosen from the same forecasts nor for a market that changes. "
            f"Use the calibrated one, which averaged {rows[0]['calibrated']:.2%}."
        )
        findings.append(Finding("note", TOPIC, message))
    return findings


def _names(rows: list[dict[str, Any]]) -> str:
    return ", ".join(row["strategy"] for row in rows)


def _gap(row: dict[str, Any], figure: str, t_stat: str) -> str:
    return (
        f"{row['strategy']} expected {row[figure]:.2%} a month and earned {row['realised']:.2%} "
        f"before costs (t = {row[t_stat]:.2f})"
    )
