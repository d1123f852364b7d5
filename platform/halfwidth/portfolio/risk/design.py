"""The factors of the characteristics model: the market, features and groups."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from halfwidth.config.covariance import CovarianceConfig
from halfwidth.core.arrays import Floats
from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.core.names import normalise
from halfwidth.data.groups import Groups, group_columns, kept_groups
from halfwidth.data.panel import Panel
from halfwidth.portfolio.exposures import centred
from halfwidth.portfolio.where import not_kept

_MOST_GROUPS, _MOST_UNASKED = 100, 50


class Factor(NamedTuple):
    kind: str  # market, feature or group
    name: str
    group: str | None = None  # "" for the assets with a gap


@dataclass(frozen=True, eq=False)
class Design:
    factors: tuple[Factor, ...]
    features: list[int]  # positions among the panel's
    groups: list[Groups]

    @classmethod
    def of(cls, config: CovarianceConfig, panel: Panel, coded: frozenset[str]) -> Self:
        """By default all the features, and the kept columns of up to 50 groups."""
        features = list(panel.feature_names) if config.features is None else config.features
        features = list(dict.fromkeys(map(normalise, features)))
        for name in (name for name in features if name not in panel.feature_names):
            hint = did_you_mean(name, panel.feature_names)
            raise InputError(f"covariance.features: {name!r} is not in data.features.{hint}")
        groups = _groups(config.groups, panel, coded)
        factors = [Factor("market", "market"), *(Factor("feature", name) for name in features)]
        for name, own in groups.items():
            factors += [Factor("group", name, label) for label in ("", *own.labels)]
        positions = [panel.feature_names.index(name) for name in features]
        return cls(tuple(factors), positions, list(groups.values()))

    def exposures(self, panel: Panel, rows: slice) -> Floats:
        """One month's rows × the factors."""
        ranks = centred(panel.ranks[rows].take(self.features, axis=1))
        dummies = [own.codes[rows, None] == np.arange(-1, len(own.labels)) for own in self.groups]
        return np.hstack([np.ones((len(ranks), 1)), ranks, *dummies])

    def group_sums(self, exposures: Floats) -> Floats:
        """For each column of groups, a row with each group's share of the assets."""
        sums, start = np.zeros((len(self.groups), len(self.factors))), 1 + len(self.features)
        for row, own in zip(sums, self.groups, strict=True):
            span = slice(start, start := start + 1 + len(own.labels))
            row[span] = exposures[:, span].mean(axis=0)
        return sums


def _groups(names: list[str] | None, panel: Panel, coded: frozenset[str]) -> dict[str, Groups]:
    if names is None:
        found = {
            n: kept_groups(panel.kept[n]) for n in (*group_columns(panel, None), *sorted(coded))
        }
        return {name: own for name, own in found.items() if len(own.labels) <= _MOST_UNASKED}
    groups = {}
    for name in names:
        if (key := normalise(name)) not in panel.kept:
            raise InputError(f"covariance.groups: {not_kept(name, list(panel.kept))}")
        groups[key] = kept_groups(panel.kept[key])
        if (count := len(groups[key].labels)) > _MOST_GROUPS:
            raise InputError(
                f"covariance.groups: {name!r} has {count:,} different values, and may have "
                f"{_MOST_GROUPS}. Keep a coarser column, such as a sector."
            )
    return groups
