"""Which model forecasts better? Diebold and Mariano's test, as Gu, Kelly and Xiu adapt it."""

from collections.abc import Mapping
from itertools import combinations, permutations
from typing import Any

import numpy as np
import polars as pl

from halfwidth.core.arrays import Floats, Ints
from halfwidth.evaluate.forecast_rows import ForecastRows, beyond_rounding, find_rows
from halfwidth.evaluate.mean_test import LEAST_MONTHS, mean_test
from halfwidth.evaluate.sharpe_tests import holm
from halfwidth.forecast.cross_section import relative_returns
from halfwidth.forecast.sample import less_month_means

CROSS_SECTION = "cross_section_"
_PREFIXES = ("", CROSS_SECTION)
_FIGURES = ("t_stat", "p_value", "holm_p_value", "difference")
_SIGNED = [prefix + name for prefix in _PREFIXES for name in ("t_stat", "difference")]
_TESTS: dict[str, Any] = {
    **dict.fromkeys(("model", "against"), pl.String),
    **{prefix + name: pl.Float64 for prefix in _PREFIXES for name in _FIGURES},
    **dict.fromkeys(("months", "observations"), pl.Int64),
}


def model_tests(models: Mapping[str, ForecastRows]) -> pl.DataFrame:
    """A row for both directions of each pair, with positive figures where ``model`` is better.

    Holm's correction counts each pair that could be tested once, in each of the two tests.
    """
    pairs = {(a, b): _compare(models[a], models[b]) for a, b in combinations(models, 2)}
    for prefix in _PREFIXES:
        tested = [row for row in pairs.values() if row.get(f"{prefix}p_value") is not None]
        adjusted = holm([row[f"{prefix}p_value"] for row in tested])
        for row, p_value in zip(tested, adjusted, strict=True):
            row[f"{prefix}holm_p_value"] = p_value
    rows = [
        {"model": a, "against": b, **(pairs[a, b] if (a, b) in pairs else _reversed(pairs[b, a]))}
        for a, b in permutations(models, 2)
    ]
    return pl.DataFrame(rows, schema=_TESTS)


def _reversed(row: dict[str, Any]) -> dict[str, Any]:
    return row | {name: -row[name] for name in _SIGNED if row.get(name)}


def _compare(model: ForecastRows, against: ForecastRows) -> dict[str, Any]:
    at = find_rows(against.keys, model.keys)
    common = (at >= 0) & ~np.isnan(model.realised)
    if not common.any():
        return {"months": 0, "observations": 0}
    rows, rival = model.take(common), against.forecast[at[common]]
    month, own = rows.month, rows.forecast
    size = np.maximum(np.abs(own), np.abs(rival))
    centred = less_month_means(own, month), less_month_means(rival, month)
    within = _test(*centred, relative_returns(rows.realised, month), month, size)
    return {
        **_test(own, rival, rows.realised, month, size),
        **{CROSS_SECTION + name: value for name, value in within.items()},
        "months": 1 + np.count_nonzero(np.diff(month)),
        "observations": len(month),
    }


def _test(own: Floats, rival: Floats, returns: Floats, month: Ints, size: Floats) -> dict[str, Any]:
    starts = np.flatnonzero(np.r_[True, np.diff(month) > 0])
    gap = own - rival
    # (y − rival)² − (y − own)², in a form that does not cancel.
    gains = np.add.reduceat(gap * (2 * returns - own - rival), starts)
    gains /= np.diff(starts, append=len(month))
    differ = beyond_rounding(*(np.maximum.reduceat(each, starts) for each in (np.abs(gap), size)))
    gains[~differ] = 0
    row = {"difference": float(gains.mean())}
    # Months in which the two agree add nothing to the evidence.
    if np.count_nonzero(gains) < LEAST_MONTHS:
        return row
    # Scaled, since a difference of squared returns is small enough to pass for rounding.
    test = mean_test(gains / np.abs(gains).max(), month[starts])
    return {**row, "t_stat": test.t_stat, "p_value": test.p_value}
