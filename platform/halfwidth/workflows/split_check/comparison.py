"""The two halves' difference against its standard error, √(se₁² + se₂²)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np
import polars as pl

from halfwidth.core.months import index_to_date
from halfwidth.data.panel import Panel
from halfwidth.forecast.block import ForecastBlock
from halfwidth.forecast.uncertainty.kind import ErrorKind
from halfwidth.workflows.split_check.null import Null
from halfwidth.workflows.split_check.scopes import by_scope

NARROW, CONSISTENT, WIDE = "too narrow", "consistent", "too wide"
_CONFIDENCE = 0.95
# On each side. A right error then fails in any of its four scopes at most 4% of the time.
_TAIL = 0.005
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Comparison:
    verdicts: pl.DataFrame  # a row for each kind of error and scope
    differences: pl.DataFrame  # and for each asset or portfolio in each month

    @classmethod
    def of(cls, blocks: Sequence[ForecastBlock], panel: Panel, errors: Sequence[ErrorKind]) -> Self:
        """``blocks`` are the halves' forecasts of the same rows of ``panel``."""
        first, second = (by_scope(block, panel) for block in blocks)
        nulls = {scope: _null(first[scope], second[scope]) for scope in first}
        verdicts, differences = [], []
        for error, scope in product(errors, nulls):
            table = _differences(first[scope], second[scope], error, scope)
            verdicts.append({"error": error.name, "scope": scope, **_verdict(table, nulls[scope])})
            differences.append(table)
        return cls(pl.DataFrame(verdicts).fill_nan(None), pl.concat(differences))


def _null(a: ForecastBlock, b: ForecastBlock) -> Null:
    """A kind of error gives each row's size, and the loadings or draws how the rows move together.

    The more cautious is taken: a network's forecasts move in fewer directions than the basis has.
    """
    pairs = ((a.loadings, b.loadings), (a.draws, b.draws))
    nulls = [Null.of(x, y) for x, y in pairs if x is not None and y is not None]
    return min(nulls, key=lambda null: null.degrees_of_freedom)


def _differences(a: ForecastBlock, b: ForecastBlock, error: ErrorKind, scope: str) -> pl.DataFrame:
    difference, se_a, se_b = a.forecast - b.forecast, a.se(error), b.se(error)
    half_width = np.hypot(a.half_width(_CONFIDENCE, error), b.half_width(_CONFIDENCE, error))
    table = pl.DataFrame(
        {
            "month": a.month,
            "name": pl.Series(a.asset, dtype=pl.String),
            "forecast_a": a.forecast,
            "forecast_b": b.forecast,
            "se_a": se_a,
            "se_b": se_b,
            "difference": difference,
            "se": np.hypot(se_a, se_b),
            "inside_95": np.abs(difference) <= half_width,
        }
    )
    table = table.with_columns(index_to_date(pl.col("month")).alias("month"))
    return table.select(pl.lit(error.name).alias("error"), pl.lit(scope).alias("scope"), pl.all())


def _verdict(table: pl.DataFrame, null: Null) -> dict[str, Any]:
    """Errors r times the real ones divide the mean square by r², which gives r and its range."""
    difference, se = (
        np.where(np.abs(values) > _ROUNDING, values, 0)
        for values in (table["difference"].to_numpy(), table["se"].to_numpy())
    )
    # Two flat models neither differ on a long-short portfolio nor, by the bootstrap, claim to.
    telling = (difference != 0) | (se > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = np.square(difference[telling] / se[telling])
        ratio = float(np.sqrt(len(squares) / squares.sum()))
    lower, upper = (ratio * null.quantile(p) ** 0.5 for p in (_TAIL, 1 - _TAIL))
    verdict = NARROW if upper < 1 else WIDE if lower > 1 else CONSISTENT
    return {
        "rows": len(table),
        "degrees_of_freedom": null.degrees_of_freedom,
        "inside_95": table["inside_95"].mean(),
        "ratio": ratio,
        "ratio_lower": lower,
        "ratio_upper": upper,
        "verdict": verdict if telling.any() else "no evidence",
    }
