"""Monthly alphas of net returns against the six factor models."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from halfwidth.core.findings import Finding
from halfwidth.core.months import date_to_index
from halfwidth.evaluate.metrics import Ledgers
from halfwidth.evaluate.regression import fit_intercept, with_constant

_THREE = ("mkt", "smb", "hml")
_FIVE = ("mkt5", "smb5", "hml5", "rmw", "cma")
MODELS = {
    "CAPM": ("mkt",),
    "FF3": _THREE,
    "FF4": (*_THREE, "mom"),
    "FF5": _FIVE,
    "FF6": (*_FIVE, "mom"),
    "FF6+": (*_FIVE, "mom", "st_rev"),
}
_SOURCES = {
    **dict.fromkeys(_THREE, "the three-factor file"),
    **dict.fromkeys(_FIVE, "the five-factor file"),
    "mkt": "the market factor",
    "mom": "momentum",
    "st_rev": "short-term reversal",
}
_SPARE_MONTHS = 3  # beyond one for each coefficient

_ALPHAS: dict[str, Any] = {
    **dict.fromkeys(("strategy", "model"), pl.String),
    **dict.fromkeys(("alpha", "t_stat", "p_value", "r_squared"), pl.Float64),
    **dict.fromkeys(("months", "lags"), pl.Int64),
}
_MODELS: dict[str, Any] = {"model": pl.String, "months": pl.Int64, "skipped": pl.String}


@dataclass(frozen=True)
class Alphas:
    table: pl.DataFrame
    models: pl.DataFrame
    findings: list[Finding]


def estimate_alphas(ledgers: Ledgers, factors: pl.DataFrame) -> Alphas:
    """Each model uses the test months that all its factors cover, or says why it was skipped."""
    series = {
        name: ledger.select(date_to_index(pl.col("month")), "net")
        for name, ledger in ledgers.items()
    }
    months = sorted({month for frame in series.values() for month in frame["month"]})
    factors = factors.with_columns(pl.col("month").cast(pl.Int32))
    covered, models = {}, []
    for model, names in MODELS.items():
        frame, reason = _usable(factors, names, months)
        models.append((model, frame.height, reason))
        if reason is None:
            covered[model] = frame
    rows = []
    for name, returns in series.items():
        for model, frame in covered.items():
            both = returns.join(frame, on="month").sort("month")
            if both.height >= _months_needed(MODELS[model]):
                rows.append((name, model, *_regress(both, MODELS[model])))
    return Alphas(
        pl.DataFrame(rows, schema=_ALPHAS, orient="row"),
        pl.DataFrame(models, schema=_MODELS, orient="row"),
        _findings(models, len(months)),
    )


def _months_needed(names: tuple[str, ...]) -> int:
    return len(names) + 1 + _SPARE_MONTHS


def _usable(
    factors: pl.DataFrame, names: tuple[str, ...], months: list[int]
) -> tuple[pl.DataFrame, str | None]:
    if factors.width == 1:
        return pl.DataFrame(), "data.factors gives no factors"
    absent = [name for name in names if name not in factors or factors[name].is_null().all()]
    if absent:
        sources = " and ".join(dict.fromkeys(_SOURCES[name] for name in absent))
        return pl.DataFrame(), f"data.factors lacks {sources}"
    frame = factors.select("month", pl.col(names).fill_nan(None)).drop_nulls()
    frame = frame.filter(pl.col("month").is_in(months))
    if frame.height < _months_needed(names):
        return frame, f"too few test months have factor returns ({frame.height})"
    if np.linalg.matrix_rank(with_constant(frame.select(names).to_numpy())) <= len(names):
        return frame, "the factors are constant or collinear over the test months"
    return frame, None


def _regress(frame: pl.DataFrame, names: tuple[str, ...]) -> tuple[float | None, ...]:
    fit = fit_intercept(
        frame["net"].to_numpy(), frame.select(names).to_numpy(), frame["month"].to_numpy()
    )
    return fit.value, fit.t_stat, fit.p_value, fit.r_squared, frame.height, fit.lags


def _findings(models: list[tuple[str, int, str | None]], months: int) -> list[Finding]:
    skipped: dict[str, list[str]] = {}
    partial: dict[int, list[str]] = {}
    for model, count, reason in models:
        if reason is not None:
            skipped.setdefault(reason, []).append(model)
        elif count < months:
            partial.setdefault(count, []).append(model)
    return [
        Finding("note", "alphas", f"Skipped {', '.join(names)}: {reason}.")
        for reason, names in skipped.items()
    ] + [
        Finding(
            "warning",
            "alphas",
            f"The {', '.join(names)} alphas use {count} of the {months} test months: "
            "the factors do not cover the rest.",
        )
        for count, names in partial.items()
    ]
