"""The closed-form error, clustered by month.

With G = Σ Φ_t'Φ_t and s_t = Φ_t'e_t over the window, the loadings are L = Φ_new·G⁻¹[s_1 … s_T] and
the forecasts' covariance is LL'.
"""

from collections.abc import Sequence

import numpy as np

from halfwidth.core.arrays import Arrays, Floats
from halfwidth.data.panel import Panel
from halfwidth.forecast.basis import project, solve_gram
from halfwidth.forecast.fitting import total_gram
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.sample import Sample, Scaling
from halfwidth.forecast.schedule import Refit
from halfwidth.forecast.uncertainty.method import Forecasts, IntervalMethod


class Analytic(IntervalMethod):
    needs = ("se_analytic",)

    def se(self, forecasts: Forecasts) -> Floats:
        return np.asarray(forecasts.se_analytic)


def error_directions(
    panel: Panel, refit: Refit, recipe: Recipe, fitted: Arrays, grams: Sequence[Arrays]
) -> Arrays:
    """G⁻¹[s_1 … s_T], which turns any new row's basis into its loadings."""
    scaling, order = Scaling.from_arrays(fitted), recipe.intervals.fourier_order
    window = Sample.of(panel, refit.window)
    model, context = recipe.build(refit, scaling)
    members = model.predict_copies(context, fitted["weights"], window.ranks)
    fit = members.mean(axis=1, dtype=np.float64)
    residuals = ((scaling.standardise(window.target) - fit) * scaling.deviation)[:, None]

    by_month = np.split(window.rows, np.searchsorted(window.month[window.rows], refit.window[1:]))
    scores = [project(window.ranks, rows, scaling.columns, order, residuals) for rows in by_month]
    gram = total_gram(grams, scaling, order)
    assert gram is not None
    directions, rank = solve_gram(gram, np.hstack(scores))
    if recipe.intervals.bartlett_lags:
        directions = directions @ _bartlett_root(len(scores), recipe.intervals.bartlett_lags)
    means = np.array([residuals[rows].mean() for rows in by_month if len(rows)])
    return {
        "directions": directions,
        "basis_rank": np.array(rank),
        "autocorrelation": np.array(_autocorrelation(means)),
    }


def _autocorrelation(series: Floats) -> float:
    centred = series - series.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred)) if centred.any() else 0.0


def _bartlett_root(months: int, lags: int) -> Floats:
    """C with CC' the Bartlett weights. Folded into L, it keeps ‖w'L‖ every portfolio's error."""
    distance = np.abs(np.subtract.outer(np.arange(months), np.arange(months)))
    return np.asarray(np.linalg.cholesky(np.maximum(1 - distance / (lags + 1), 0)), np.float64)
