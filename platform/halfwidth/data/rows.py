"""Which observations become rows of the panel, and where a lagged value comes from."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from halfwidth.core.arrays import Ints
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding, dropped
from halfwidth.core.months import month_label
from halfwidth.data.observations import Observations
from halfwidth.data.returns import asset_codes


@dataclass(frozen=True)
class Rows:
    """The panel's rows, as positions in the table of characteristics, which is never reordered."""

    month: Ints  # in which the target is earned
    asset: Ints
    age: Ints  # months since the asset first appeared in the data
    findings: list[Finding]
    _keys: Ints  # the sorted keys of all observations, screened or not
    _positions: Ints  # where each of those is in the table

    def source(self, lag: int = 0) -> pl.Series:
        """The asset's observation ``lag`` calendar months before each row's; null if none."""
        wanted = _key(self.month - 1 - lag, self.asset)
        found = np.searchsorted(self._keys, wanted).clip(max=len(self._keys) - 1)
        positions = pl.Series(self._positions[found], dtype=pl.UInt32)
        return positions.scatter(np.flatnonzero(self._keys[found] != wanted), None)


def _key(month: Ints, asset: Ints) -> Ints:
    return (month.astype(np.int64) << 32) + asset


def select_rows(
    observations: Observations, assets: pl.Series, return_months: range, skip_first_months: int
) -> Rows:
    """An observation at the end of month t makes a row for t+1, whatever happens in t+1."""
    table = observations.characteristics
    seen, asset = table["month"].cast(pl.Int32).to_numpy(), asset_codes(table, assets)
    first_seen = np.full(len(assets), np.iinfo(np.int32).max, np.int32)
    np.minimum.at(first_seen, asset, seen)
    earned = observations.returns.filter(pl.col("return").is_finite())
    np.minimum.at(first_seen, asset_codes(earned, assets), earned["month"].to_numpy())
    age = seen - first_seen[asset]

    keep = table["eligible"].to_numpy() if "eligible" in table else np.ones(len(table), bool)
    span = f"{month_label(return_months[0])} to {month_label(return_months[-1])}"
    rules = {
        f"Outside the months with returns, {span}": (
            (seen + 1 >= return_months.start) & (seen < return_months.stop)
        ),
        f"data.skip_first_months: {skip_first_months}": age >= skip_first_months,
    }
    findings = []
    if not keep.any():
        raise InputError(
            "No row passes the layout's screens. "
            + " ".join(note.message for note in observations.findings if note.topic == "screens")
            + " Check those columns, or set data.screens: false."
        )
    for rule, passes in rules.items():
        findings += dropped(rule, int(np.count_nonzero(keep & ~passes)))
        keep = keep & passes
        if not keep.any():
            raise InputError(f"{rule}: no row is left. Change that, or give a longer history.")

    keys = _key(seen, asset)
    order = np.argsort(keys)
    kept = order[keep[order]]
    return Rows(seen[kept] + 1, asset[kept], age[kept], findings, keys[order], order)
