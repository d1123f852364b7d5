"""The tables of what drives a model's forecasts, from the sums that its refits give."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from scipy.special import ndtri

from halfwidth.core.arrays import Arrays
from halfwidth.core.months import month_end
from halfwidth.evaluate.regression import fit_intercept
from halfwidth.forecast.drivers import QUANTILES
from halfwidth.portfolio.rounding import NEGLIGIBLE_RETURN

_FIGURES = ("quantile", "rank", "effect", "se", "lower", "upper")
DRIVER_SCHEMAS = {
    "importance": pl.Schema({"feature": pl.String, "importance": pl.Float64, "se": pl.Float64}),
    "importance_by_refit": pl.Schema(
        {"first_test": pl.Date, "feature": pl.String, "importance": pl.Float64}
    ),
    "marginal_effects": pl.Schema(
        {"month": pl.Date(), "feature": pl.String(), **dict.fromkeys(_FIGURES, pl.Float64())}
    ),
}
_MONTHS_FOR_SE = 24


def importance_tables(
    features: Sequence[str], refits: Mapping[int, Arrays]
) -> dict[str, pl.DataFrame]:
    """``refits`` has each one's ``squared_errors``, by its first test month."""
    scored = {start: sums for start, sums in refits.items() if _has_spread(sums)}
    by_refit = [
        {"first_test": month_end(start), "feature": name, "importance": value}
        for start, sums in scored.items()
        for name, value in zip(features, sums["rise"].sum(0) / sums["total"].sum(), strict=True)
    ]
    overall = []
    if scored:
        month, total, rise = (
            np.concatenate([sums[name] for sums in scored.values()])
            for name in ("month", "total", "rise")
        )
        for name, monthly in zip(features, rise.T / total.mean(), strict=True):
            se = None
            if len(month) >= _MONTHS_FOR_SE and np.isfinite(monthly).all():
                se = fit_intercept(monthly, np.empty((len(month), 0)), month).se
            overall.append({"feature": name, "importance": monthly.mean(), "se": se})
    tables = {"importance": overall, "importance_by_refit": by_refit}
    return {
        name: pl.DataFrame(rows, schema=DRIVER_SCHEMAS[name]).fill_nan(None)
        for name, rows in tables.items()
    }


def _has_spread(sums: Arrays) -> bool:
    return bool(sums["total"].sum() > NEGLIGIBLE_RETURN**2)


def effects_table(
    features: Sequence[str], month: int, effects: Arrays, confidence: float
) -> pl.DataFrame:
    effect, se = effects["effect"].ravel(), effects["se"].ravel()
    half_width = se * ndtri((1 + confidence) / 2)
    columns = {
        "month": [month_end(month)] * len(effect),
        "feature": [features[column] for column in effects["columns"] for _ in QUANTILES],
        "quantile": np.tile(QUANTILES, len(effects["columns"])),
        "rank": effects["rank"].ravel(),
        "effect": effect,
        "se": se,
        "lower": effect - half_width,
        "upper": effect + half_width,
    }
    return pl.DataFrame(columns, schema=DRIVER_SCHEMAS["marginal_effects"]).fill_nan(None)
