"""Signs that a refit's intervals should not be trusted."""

from typing import Any

import numpy as np
import polars as pl

from halfwidth.core.arrays import Arrays
from halfwidth.core.findings import Finding
from halfwidth.core.months import month_end
from halfwidth.data.panel import Panel
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.schedule import Refit

REFIT_SCHEMA = pl.Schema(
    {
        "first_test": pl.Date,
        "last_test": pl.Date,
        "train_months": pl.Int64,
        "window_months": pl.Int64,
        "train_rows": pl.Int64,
        "features": pl.Int64,
        "l2": pl.Float64,
        "epochs": pl.Float64,
        "basis_rank": pl.Int64,
        "basis_size": pl.Int64,
        "flat_networks": pl.Int64,
        "spread_ratio": pl.Float64,
        "autocorrelation": pl.Float64,
        "cross_autocorrelation": pl.Float64,
        "bartlett_lags": pl.Int64,
        "tie_inflation": pl.Float64,
        "tied_features": pl.String,
        "leaves": pl.Int64,
        "trees": pl.Int64,
    }
)
_FAR_APART = 3
_SHORT_WINDOW = 60
_SIGNIFICANT = 2.33  # one-sided, at 1%
_FEWEST_ROWS_FOR_A_DIRECTION = 10
_MOST_AUTOCORRELATION = 0.7  # that the automatic lags have been measured at
_LONGEST_LAG = 0.1
_INFLATED = 1.3
_MOST_NAMES = 3


def describe_refit(panel: Panel, refit: Refit, recipe: Recipe, result: Arrays) -> dict[str, Any]:
    """The refit's row of the ``refits`` table."""
    ratio, refit, has_trees = None, recipe.learnt(refit), recipe.reads("leaves")
    if "se_bootstrap" in result and (positive := result["se_analytic"] > 0).any():
        ratio = float(np.median(result["se_bootstrap"][positive] / result["se_analytic"][positive]))
    return {
        "first_test": month_end(refit.test.start),
        "last_test": month_end(refit.test[-1]),
        "train_months": len(refit.train),
        "window_months": len(refit.window),
        "train_rows": int(np.isfinite(panel.target[panel.rows(refit.train)]).sum()),
        "features": len(result["model_columns"]),
        "l2": float(result["model_l2"]) if recipe.reads("l2") else None,
        "epochs": float(result["model_epochs"].mean()) if recipe.is_network else None,
        "basis_rank": int(result["model_basis_rank"]),
        "basis_size": len(result["model_directions"]),
        "flat_networks": int(result["model_flat"].sum()),
        "spread_ratio": ratio,
        "autocorrelation": float(result["model_autocorrelation"]),
        "cross_autocorrelation": float(result["model_cross_autocorrelation"]),
        "bartlett_lags": int(result["model_bartlett_lags"]),
        **_ties(panel, result),
        "leaves": int(result["model_leaves"]) if has_trees else None,
        "trees": int(result["model_epochs"][0]) if has_trees else None,
    }


def _ties(panel: Panel, result: Arrays) -> dict[str, Any]:
    if "model_tie_inflation" not in result:
        return {"tie_inflation": None, "tied_features": None}
    inflation, parts = float(result["model_tie_inflation"]), result["model_tie_parts"]
    largest = [at for at in np.argsort(-parts)[:_MOST_NAMES] if parts[at] >= parts.max() / 2]
    names = ", ".join(repr(panel.feature_names[at]) for at in result["model_columns"][largest])
    return {"tie_inflation": inflation, "tied_features": names if inflation > _INFLATED else None}


def check_refits(refits: pl.DataFrame, recipe: Recipe) -> list[Finding]:
    """Findings from the ``refits`` table, each with the refits that it concerns."""
    ratio, rank = pl.col("spread_ratio"), pl.col("basis_rank")
    rho = pl.max_horizontal("autocorrelation", "cross_autocorrelation")
    restraint = "leaf_rows" if recipe.reads("leaves") else "l2"
    checks = [
        (
            "warning",
            pl.col("flat_networks") == recipe.members,
            "the whole model is dead or flat: it forecasts about the same return for every asset. "
            f"The data may hold no signal that it can find, or model.{restraint} may be too large.",
        ),
        (
            "note",
            pl.col("flat_networks").is_between(1, recipe.members - 1),
            f"some of the {recipe.members} networks are dead or flat.",
        ),
        (
            "note",
            rank < pl.col("basis_size"),
            "the basis is short of full rank, as tied or duplicate characteristics make it. "
            "The directions that do not vary were dropped.",
        ),
        (
            "warning",
            pl.col("train_rows") < _FEWEST_ROWS_FOR_A_DIRECTION * rank,
            f"there are fewer than {_FEWEST_ROWS_FOR_A_DIRECTION} training rows for each basis "
            "function, so the errors are unreliable. Lower intervals.fourier_order or use fewer "
            "characteristics.",
        ),
        (
            "warning",
            ratio < 1 / _FAR_APART,
            f"the median asset's bootstrap error is under 1/{_FAR_APART} of its closed-form "
            "error. Do not rely on the bootstrap alone.",
        ),
        (
            "warning",
            ratio > _FAR_APART,
            f"the median asset's bootstrap error is over {_FAR_APART} times its closed-form "
            "error. It may be measuring the optimiser's noise: try a lower model.learning_rate.",
        ),
        (
            "warning",
            (rho * pl.col("window_months").sqrt() > _SIGNIFICANT)
            & (recipe.intervals.bartlett_lags == 0),
            "the residuals look serially correlated. If they are, these intervals are too narrow. "
            "Set intervals.bartlett_lags: auto.",
        ),
        (
            "warning",
            (rho > _MOST_AUTOCORRELATION) & (recipe.intervals.bartlett_lags != 0),
            f"the residuals' autocorrelation is above {_MOST_AUTOCORRELATION}, which is too much "
            "for the intervals to allow for. Check that each return covers one month only.",
        ),
        (
            "warning",
            (pl.col("bartlett_lags") > _LONGEST_LAG * pl.col("window_months"))
            & (recipe.intervals.bartlett_lags != "auto"),
            f"intervals.bartlett_lags is over {_LONGEST_LAG:.0%} of the errors' window. So many "
            "lags make the intervals too narrow, not safer. Set it to auto.",
        ),
        ("warning", pl.col("tie_inflation") > _INFLATED, _describe_ties(refits, recipe)),
        (
            "warning",
            pl.col("window_months") < _SHORT_WINDOW,
            f"the errors rest on fewer than {_SHORT_WINDOW} months. So few may not show how much "
            "returns vary, and the intervals may be too narrow.",
        ),
    ]
    findings = []
    for level, condition, problem in checks:
        months = refits.filter(condition)["first_test"]
        if len(months):
            where = f"In {len(months)} of {len(refits)} refits (the first is {months[0]:%Y-%m})"
            findings.append(
                Finding("note" if level == "note" else "warning", "model", f"{where} {problem}")
            )
    return findings


def _describe_ties(refits: pl.DataFrame, recipe: Recipe) -> str:
    inflated = refits.drop_nulls("tied_features").sort("tie_inflation")
    if inflated.is_empty():
        return ""
    key = "each part's target" if recipe.parts else "model.target"
    worst = inflated.row(-1, named=True)
    return (
        f"ties have inflated the errors: in {worst['first_test']:%Y-%m} the equal-weighted "
        f"portfolio's is {worst['tie_inflation']:.1f} times that of a plain mean, mostly through "
        f"{worst['tied_features']}. A tied value's rank gives the month away, and a pooled fit "
        "then follows single months' market returns. Its forecasts can be off by more than even "
        f"these errors allow. Set {key}: within_month."
    )
