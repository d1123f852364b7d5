"""From a world's replications to coverage, widths, t-statistics and false discoveries.

The assets of a replication share a fit, and the replications of a group their characteristics, so
every sampling error is taken across groups.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from halfwidth.core.arrays import Arrays, Floats, Ints
from halfwidth.portfolio.selection import false_discovery_selection
from halfwidth.workflows.coverage.replication import LEVELS

SCOPES = {"portfolio": slice(0, 1), "assets": slice(1, -1)}
_LONG_SHORT = slice(-1, None)
_OF_LONG_SHORT = ("coverage_95", "coverage_95_se", "se_ratio", "se_ratio_se")


@dataclass(frozen=True)
class Estimates:
    """One error's results: replications × (the portfolio, the assets, a long-short portfolio)."""

    group: Ints  # replications that share their characteristics
    truth: Floats
    forecast: Floats
    se: Floats
    half_width: Floats  # replications × levels × the same

    @property
    def t_statistics(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.forecast - self.truth) / self.se


def by_error(groups: Sequence[Arrays]) -> dict[str, Estimates]:
    """The wrong schemes may have been tried on only some of the groups."""
    found: dict[str, list[list[NDArray[Any]]]] = {}
    for number, each in enumerate(groups):
        common = [np.full(len(each["truth"]), number), each["truth"], each["forecast"]]
        for index, error in enumerate(each["errors"][0].tolist()):
            own = [each[name][:, index].astype(np.float64) for name in ("se", "half_width")]
            found.setdefault(error, []).append([*common, *own])
    return {
        error: Estimates(*(np.concatenate(part) for part in zip(*rows, strict=True)))
        for error, rows in found.items()
    }


def coverage_row(outcomes: Estimates, scope: str) -> dict[str, Any]:
    """The equal-weighted portfolio's row also has the long-short one's main figures."""
    row = _coverage(outcomes, SCOPES[scope])
    if scope == "portfolio":
        long_short = _coverage(outcomes, _LONG_SHORT)
        row |= {f"long_short_{name}": long_short[name] for name in _OF_LONG_SHORT}
    return row


def _coverage(outcomes: Estimates, columns: slice) -> dict[str, Any]:
    miss = (outcomes.forecast - outcomes.truth)[:, columns]
    row: dict[str, Any] = {"replications": len(miss)}
    for index, level in enumerate(LEVELS):
        half_width = outcomes.half_width[:, index, columns]
        covered = (np.abs(miss) <= half_width).mean(axis=1)
        row |= clustered_mean(f"coverage_{level * 100:.0f}", covered, outcomes.group)
        row[f"width_{level * 100:.0f}"] = float(2 * half_width.mean())
    t_statistics = outcomes.t_statistics[:, columns]
    return row | {
        "t_mean": float(t_statistics.mean()),
        "t_sd": float(t_statistics.std(ddof=1)),
        "rmse": float(np.sqrt(np.mean(miss**2))),
        **error_ratio(outcomes.se[:, columns], miss, outcomes.group),
    }


def error_ratio(se: Floats, miss: Floats, group: Ints) -> dict[str, float | None]:
    """The stated error over the real one, each as a root mean square, by the delta method."""
    stated, real = np.mean(se**2, axis=1), np.mean(miss**2, axis=1)
    if not (stated.any() and real.any()):
        return {"se_ratio": None, "se_ratio_se": None}
    change = (stated / stated.mean() - real / real.mean()) / 2
    return clustered_mean("se_ratio", np.sqrt(stated.mean() / real.mean()) * (1 + change), group)


def discovery_row(outcomes: Estimates, fdr: float) -> dict[str, Any]:
    """FCI-FDR's screen. Power is null where no asset has a positive expected return."""
    assets = SCOPES["assets"]
    with np.errstate(divide="ignore", invalid="ignore"):
        p_values = ndtr(-outcomes.forecast[:, assets] / outcomes.se[:, assets])
    passed = np.array([false_discovery_selection(each, fdr) for each in p_values])
    positive = outcomes.truth[:, assets] > 0
    false_share = (passed & ~positive).sum(axis=1) / passed.sum(axis=1).clip(min=1)
    possible = positive.any(axis=1)
    power = (passed & positive)[possible].sum(axis=1) / positive[possible].sum(axis=1)
    return {
        "replications": len(passed),
        **clustered_mean("fdr", false_share, outcomes.group),
        **clustered_mean("power", power, outcomes.group[possible]),
    }


def clustered_mean(name: str, values: Floats, group: Ints) -> dict[str, float | None]:
    """The mean and its standard error, clustered by group."""
    groups, mean = len(np.unique(group)), float(values.mean()) if len(values) else None
    if mean is None or groups < 2:
        return {name: mean, f"{name}_se": None}
    sums = np.bincount(group, values - mean)
    return {name: mean, f"{name}_se": math.sqrt(sums @ sums * groups / (groups - 1)) / len(values)}
