"""From a world's replications to coverage, widths, t-statistics and false discoveries.

The assets of one replication share a fit, so every sampling error is taken across replications.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from halfwidth.arrays import Arrays, Floats
from halfwidth.coverage.replication import LEVELS
from halfwidth.portfolio.selection import false_discovery_selection

SCOPES = {"portfolio": slice(0, 1), "assets": slice(1, None)}


@dataclass(frozen=True)
class Outcomes:
    """One error's results: replications × (the portfolio, then the assets)."""

    truth: Floats
    forecast: Floats
    se: Floats
    half_width: Floats  # levels × the same

    @property
    def t_statistics(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.forecast - self.truth) / self.se


def by_error(replications: Sequence[Arrays]) -> dict[str, Outcomes]:
    """The wrong schemes may have been tried on only some of the replications."""
    found: dict[str, list[list[Floats]]] = {}
    for each in replications:
        for index, error in enumerate(each["errors"].tolist()):
            parts = [each["truth"], each["forecast"], each["se"][index], each["half_width"][index]]
            found.setdefault(error, []).append(parts)
    return {
        error: Outcomes(*(np.stack(part, -2, dtype=np.float64) for part in zip(*rows, strict=True)))
        for error, rows in found.items()
    }


def coverage_row(outcomes: Outcomes, scope: str) -> dict[str, Any]:
    columns = SCOPES[scope]
    miss = (outcomes.forecast - outcomes.truth)[:, columns]
    row: dict[str, Any] = {"replications": len(miss)}
    for level, half_width in zip(LEVELS, outcomes.half_width[..., columns], strict=True):
        row |= _mean(f"coverage_{level * 100:.0f}", (np.abs(miss) <= half_width).mean(axis=1))
        row[f"width_{level * 100:.0f}"] = float(2 * half_width.mean())
    t_statistics = outcomes.t_statistics[:, columns]
    return row | {
        "t_mean": float(t_statistics.mean()),
        "t_sd": float(t_statistics.std(ddof=1)),
        "rmse": float(np.sqrt(np.mean(miss**2))),
    }


def discovery_row(outcomes: Outcomes, fdr: float) -> dict[str, Any]:
    """FCI-FDR's screen. Power is null where no asset has a positive expected return."""
    assets = SCOPES["assets"]
    with np.errstate(divide="ignore", invalid="ignore"):
        p_values = ndtr(-outcomes.forecast[:, assets] / outcomes.se[:, assets])
    passed = np.array([false_discovery_selection(each, fdr) for each in p_values])
    positive = outcomes.truth[:, assets] > 0
    false_share = (passed & ~positive).sum(axis=1) / passed.sum(axis=1).clip(min=1)
    possible = positive.any(axis=1)
    power = (passed & positive)[possible].sum(axis=1) / positive[possible].sum(axis=1)
    return {"replications": len(passed), **_mean("fdr", false_share), **_mean("power", power)}


def _mean(name: str, values: Floats) -> dict[str, float | None]:
    count = len(values)
    return {
        name: float(values.mean()) if count else None,
        f"{name}_se": float(values.std(ddof=1) / np.sqrt(count)) if count > 1 else None,
    }
