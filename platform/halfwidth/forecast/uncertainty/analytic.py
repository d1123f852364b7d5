"""The closed-form error, clustered by month.

With G = Σ Φ_t'Φ_t and s_t = Φ_t'e_t over the window, the loadings are L = Φ_new·G⁻¹[s_1 … s_T] and
the forecasts' covariance is LL'.
"""

from collections.abc import Sequence

import numpy as np

from halfwidth.core.arrays import Arrays, Floats, Ints
from halfwidth.data.panel import Panel
from halfwidth.forecast.design import Design
from halfwidth.forecast.fitted import FittedModel
from halfwidth.forecast.fitting import total_gram
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.sample import Sample
from halfwidth.forecast.schedule import Refit
from halfwidth.forecast.uncertainty.method import Forecasts, IntervalMethod
from halfwidth.forecast.uncertainty.serial import Bartlett, autocorrelation


class Analytic(IntervalMethod):
    needs = ("se_analytic",)

    def se(self, forecasts: Forecasts) -> Floats:
        return np.asarray(forecasts.se_analytic)


def error_directions(
    panel: Panel, refit: Refit, recipe: Recipe, fitted: Arrays, grams: Sequence[Arrays]
) -> Arrays:
    """G⁻¹[s_1 … s_T], which turns any new row's basis into its loadings."""
    model, window = FittedModel(refit, recipe, fitted), Sample.of(panel, refit.window)
    scaling, order = model.scaling, recipe.intervals.fourier_order
    output = model.outputs(window.ranks, window.month).mean(axis=1, dtype=np.float64)
    residuals = (scaling.residuals(window, output) * scaling.deviation)[:, None]

    by_month = np.split(residuals, np.searchsorted(window.month, refit.window[1:]))
    samples = [Sample.of(panel, range(month, month + 1)) for month in refit.window]
    design = Design.of(scaling, order)
    scores = np.hstack(list(map(design.project, samples, by_month)))
    gram = total_gram(grams, scaling, order)
    assert gram is not None
    directions, rank = design.solve(gram, scores)

    counts = np.array([len(sample.rows) for sample in samples])
    months = np.flatnonzero(counts)
    rhos = _autocorrelations(scores[:, months], directions[:, months], counts[months])
    lags = recipe.intervals.bartlett_lags
    bartlett = Bartlett.automatic(max(rhos), months) if lags == "auto" else Bartlett(lags)
    return {
        "directions": bartlett.fold_into(directions),
        "basis_rank": np.array(rank),
        "basis_mean": gram[0] / gram[0, 0],
        "autocorrelation": np.array(rhos[0]),
        "cross_autocorrelation": np.array(rhos[1]),
        **bartlett.to_arrays(),
    }


def _autocorrelations(scores: Floats, directions: Floats, counts: Ints) -> tuple[float, float]:
    """That of the months' mean residuals, and that of the rest of their scores."""
    sums = scores[0]
    across = scores.T @ directions - np.outer(sums, sums) / counts.sum()
    return autocorrelation(np.outer(sums / counts, sums / counts)), autocorrelation(across)
