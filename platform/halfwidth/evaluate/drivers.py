"""The tables of what drives a model's forecasts, from the sums that its refits give."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtri

from halfwidth.core.arrays import Arrays
from halfwidth.core.months import month_end
from halfwidth.evaluate.mean_test import mean_test
from halfwidth.forecast.drivers import QUANTILES
from halfwidth.portfolio.rounding import NEGLIGIBLE_RETURN

_BAND = ("se", "lower", "upper")
_CRITICAL = ndtri(0.975)


def _schema(keys: dict[str, Any], *figures: str) -> pl.Schema:
    return pl.Schema({**keys, "feature": pl.String, **dict.fromkeys(figures, pl.Float64)})


DRIVER_SCHEMAS = {
    "importance": _schema({}, "importance", *_BAND),
    "importance_by_refit": _schema({"first_test": pl.Date}, "importance"),
    "marginal_effects": _schema({"month": pl.Date}, "quantile", "rank", "effect", *_BAND),
}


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
            figures = {}
            if np.isfinite(monthly).all():  # a user's model may give up on altered rows
                test = mean_test(monthly, month)
                figures = {"importance": test.mean, "se": test.se}
                figures |= {"lower": test.lower, "upper": test.upper}
            overall.append({"feature": name, **figures})
    tables = {"importance": overall, "importance_by_refit": by_refit}
    return {
        name: pl.DataFrame(rows, schema=DRIVER_SCHEMAS[name]).fill_nan(None)
        for name, rows in tables.items()
    }


def _has_spread(sums: Arrays) -> bool:
    return bool(sums["total"].sum() > NEGLIGIBLE_RETURN**2)


def effects_table(features: Sequence[str], month: int, effects: Arrays) -> pl.DataFrame:
    effect, se = effects["effect"].ravel(), effects["se"].ravel()
    half_width = se * _CRITICAL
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
