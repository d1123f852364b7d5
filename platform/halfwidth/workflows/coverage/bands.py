"""How often the calibrated band and the raw one held a strategy's true expected return."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from halfwidth.core.arrays import Arrays
from halfwidth.workflows.coverage.summary import clustered_mean, error_ratio

EARLY_MONTHS = 24

_FIGURES = {"calibrated": "calibrated", "raw": "expected"}
_NUMBERS = (
    "coverage_95", "coverage_95_se", "early_coverage_95", "early_coverage_95_se", "width_95",
    "expected", "truth", "rmse", "se_ratio", "se_ratio_se",
)  # fmt: skip
BANDS: dict[str, Any] = {
    **dict.fromkeys(("world", "strategy", "band"), pl.String),
    **dict.fromkeys(("replications", "invested_months"), pl.Int64),
    **dict.fromkeys(_NUMBERS, pl.Float64),
}


def band_rows(
    world: str, strategies: Sequence[str], walks: Sequence[Arrays]
) -> Iterator[dict[str, Any]]:
    """Over the invested months alone: cash would cover its truth of zero every time."""
    for position, strategy in enumerate(strategies):
        own = {name: np.array([walk[name][position] for walk in walks]) for name in walks[0]}
        for band, figure in _FIGURES.items():
            key = {"world": world, "strategy": strategy, "band": band, "replications": len(walks)}
            yield key | _coverage(own, figure)


def _coverage(own: Arrays, figure: str) -> dict[str, Any]:
    """``own`` is replications × months. A history's months err together, so errors cluster."""
    invested = own["held"] > 0
    replication, month = np.nonzero(invested)
    if not len(month):
        return {"invested_months": 0}
    names = ("truth", figure, f"{figure}_lower", f"{figure}_upper")
    truth, centre, lower, upper = (own[name][invested] for name in names)
    covered = ((lower <= truth) & (truth <= upper)).astype(np.float64)
    early, miss = month < EARLY_MONTHS, centre - truth
    return {
        "invested_months": len(month),
        **clustered_mean("coverage_95", covered, replication),
        **clustered_mean("early_coverage_95", covered[early], replication[early]),
        "width_95": float(np.mean(upper - lower)),
        "expected": float(centre.mean()),
        "truth": float(truth.mean()),
        "rmse": float(np.sqrt(np.mean(miss**2))),
        **error_ratio((upper - centre)[:, None] / 1.96, miss[:, None], replication),
    }
