"""What a name in a constraint stands for: groups, a number, a feature or market beta."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from halfwidth.core.arrays import Floats, Floats32
from halfwidth.core.errors import did_you_mean
from halfwidth.core.names import normalise
from halfwidth.data.panel import Panel
from halfwidth.portfolio.errors import PortfolioError
from halfwidth.portfolio.where import not_kept

Kind = Literal["group", "number", "rank", "beta"]
MARKET = "market"  # as an input of a decision
BETA_MONTHS = 60
_FEWEST_FOR_BETA = 12
_BETAS = ("beta", "market_beta", "market")
_FEW_CODES = 100
_SELDOM = 0.02  # of asset-months. What is renewed once a year changes in 8%


@dataclass(frozen=True)
class Listing:
    """All of a month's assets, in the universe or not, as known before the month."""

    codes: NDArray[Any]
    columns: Mapping[str, NDArray[Any]]
    features: tuple[str, ...]
    ranks: Floats32
    returns: Floats  # of the last BETA_MONTHS
    market: Floats  # likewise
    coded: frozenset[str] = frozenset()  # the columns whose numbers are codes of groups

    @classmethod
    def of(cls, panel: Panel, month: int, market: Floats, coded: frozenset[str]) -> "Listing":
        rows, known = panel.rows(range(month, month + 1)), max(month - panel.first_month, 0)
        codes, past = panel.asset[rows].copy(), slice(max(known - BETA_MONTHS, 0), known)
        columns = {name: column.take(rows) for name, column in panel.kept.items()}
        ranks, returns = panel.ranks[rows].copy(), panel.returns[past].take(codes, axis=1)
        return cls(codes, columns, panel.feature_names, ranks, returns, market[past].copy(), coded)

    def resolve(self, name: str) -> tuple[Kind, str]:
        """A kept column comes before a feature, and that before beta. A prefix settles it."""
        prefix, _, rest = name.partition(":")
        wanted = prefix.strip() if rest and prefix.strip() in ("group", "number", "rank") else None
        key = normalise(rest if wanted else name)
        if key in self.columns and wanted != "rank":
            is_text = self.columns[key].dtype.kind == "U"
            if is_text and wanted == "number":
                raise PortfolioError(f"{rest.strip()!r} is text, so it can only name groups.")
            grouped = wanted == "group" or (not wanted and (is_text or key in self.coded))
            return "group" if grouped else "number", key
        if key in self.features and wanted in (None, "rank"):
            return "rank", key
        if key in _BETAS and not wanted:
            return "beta", key
        known = [*self.columns, *self.features, _BETAS[0]]
        place = {None: "data.keep or data.features, and is not beta", "rank": "data.features"}
        hint = "" if key in known else did_you_mean(key, known)
        raise PortfolioError(f"{name!r} is not in {place.get(wanted, 'data.keep')}.{hint}")

    def values(self, kind: Kind, key: str) -> NDArray[Any]:
        """Each asset's group, or what a weight of 1 in it adds to the exposure."""
        if kind == "beta":
            return betas(self.returns, self.market)
        if kind == "rank":
            return centred(self.ranks[:, self.features.index(key)])
        return self.columns[key]


def index_weights(columns: Mapping[str, NDArray[Any]], name: str) -> Floats:
    """They sum to 1. A gap is an asset outside the index."""
    if (column := columns.get(normalise(name))) is None:
        raise PortfolioError(not_kept(name, list(columns)))
    if column.dtype.kind == "U":
        raise PortfolioError(f"{name!r} is text, and an index needs weights or sizes.")
    weights = np.nan_to_num(column)
    if (weights < 0).any() or not weights.any():
        fault = "a negative weight" if weights.any() else "no weight above 0"
        raise PortfolioError(f"{name!r} has {fault}, so it gives no index.")
    return np.asarray(weights / weights.sum())


def centred(ranks: Floats32) -> Floats:
    """Less the month's mean, so that an equally weighted portfolio has no exposure."""
    values = ranks.astype(np.float64)
    return np.asarray(values - values.mean(axis=0))


def betas(returns: Floats, market: Floats) -> Floats:
    """Each asset's slope on the market, over the months that it has; 1 if they are too few."""
    has = np.isfinite(returns) & np.isfinite(market)[:, None]
    known, level = np.where(has, returns, 0.0), np.nan_to_num(market)
    months, total, squares = np.vstack([np.ones(len(level)), level, level**2]) @ has
    spread = months * squares - total**2
    enough = (months >= _FEWEST_FOR_BETA) & (spread > 1e-12)
    slopes = (months * (level @ known) - total * known.sum(axis=0)) / np.where(enough, spread, 1.0)
    return np.where(enough, slopes, 1.0)


def coded_columns(panel: Panel) -> frozenset[str]:
    """Those that hold whole numbers which assets share, and which are few or seldom change.

    A column of 0 and 1 is a number: its exposure is the weight of the assets that have a 1.
    """
    numbers = [name for name, each in panel.kept.items() if each.labels is None]
    return frozenset(name for name in numbers if _holds_codes(panel.kept[name].values, panel))


def _holds_codes(values: Floats, panel: Panel) -> bool:
    known = np.isfinite(values)
    values = values[known]
    if (values != np.round(values)).any():
        return False
    distinct = np.unique(values)
    if np.isin(distinct, (0, 1)).all() or len(distinct) > len(panel.assets) / 2:
        return False
    if len(distinct) <= _FEW_CODES:
        return True
    order = np.argsort(assets := panel.asset[known], kind="stable")
    return bool(np.mean((np.diff(values[order]) != 0) & (np.diff(assets[order]) == 0)) < _SELDOM)
