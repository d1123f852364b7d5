"""Did each strategy earn what its forecasts said it would?

An optimiser buys the forecasts that err upward and sells those that err downward, so its expected
return is too high by more than an interval for fixed weights allows. Only the record shows how far.
"""

from typing import Any

import numpy as np
import polars as pl

from halfwidth.core.findings import Finding
from halfwidth.evaluate.metrics import Ledgers
from halfwidth.evaluate.regression import fit_intercept
from halfwidth.evaluate.sharpe_bootstrap import MIN_MONTHS

_MEANS = ("expected", "expected_lower", "expected_upper")
_CALIBRATION: dict[str, Any] = {
    "strategy": pl.String,
    **dict.fromkeys((*_MEANS, "realised", "t_stat"), pl.Float64),
    "outside_band": pl.Boolean,
}
_CLEARLY = 2.576  # the normal's 99.5th percentile


def calibration_table(ledgers: Ledgers) -> pl.DataFrame:
    """Monthly means, before costs, with the Newey-West t-statistic of realised less expected."""
    rows = []
    for name, ledger in ledgers.items():
        below, above = (_t_stat(ledger, end) or 0.0 for end in _MEANS[1:])
        row = ledger.select(pl.col(_MEANS).mean(), realised=pl.mean("gross")).row(0, named=True)
        row |= {"strategy": name, "t_stat": _t_stat(ledger, "expected")}
        rows.append(row | {"outside_band": below < -_CLEARLY or above > _CLEARLY})
    return pl.DataFrame(rows, schema=_CALIBRATION)


def _t_stat(ledger: pl.DataFrame, column: str) -> float | None:
    surprise = (ledger["gross"] - ledger[column]).to_numpy()
    if len(surprise) < MIN_MONTHS or not np.isfinite(surprise).all():
        return None
    return fit_intercept(surprise, np.empty((len(surprise), 0)), np.arange(len(surprise))).t_stat


def calibration_findings(table: pl.DataFrame) -> list[Finding]:
    missed = table.filter("outside_band")
    if missed.is_empty():
        return []
    worst = max(missed.to_dicts(), key=lambda row: abs(row["expected"] - row["realised"]))
    message = (
        f"The returns of {', '.join(missed['strategy'])} lay outside the intervals for their "
        f"expected returns, by more than chance explains: {worst['strategy']} expected "
        f"{worst['expected']:.2%} a month and earned {worst['realised']:.2%} before costs. Those "
        "intervals allow neither for weights chosen from the same forecasts nor for a market that "
        "changes. Judge these strategies by what they earned."
    )
    return [Finding("warning", "expected returns", message)]
