"""The k-step wild bootstrap: carry the fitted model on, towards y* = g(x) + e·η."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from halfwidth.core.arrays import Arrays, Floats
from halfwidth.data.panel import Panel
from halfwidth.forecast.fitting import total_gram
from halfwidth.forecast.models.model import Candidate
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.sample import Sample, Scaling
from halfwidth.forecast.schedule import Refit
from halfwidth.forecast.uncertainty.method import Forecasts, IntervalMethod
from halfwidth.forecast.uncertainty.multipliers import row_multipliers
from halfwidth.forecast.uncertainty.serial import Bartlett

_LARGEST_CHUNK = 20


class Bootstrap(IntervalMethod):
    needs = ("se_bootstrap",)  # a user's table may have that, and no draws

    def se(self, forecasts: Forecasts) -> Floats:
        return np.asarray(forecasts.se_bootstrap)

    def half_width(self, forecasts: Forecasts, confidence: float, tests: int) -> Floats:
        if forecasts.draws is None or tests > 1:
            return np.asarray(super().half_width(forecasts, confidence, tests))
        sizes = np.abs(forecasts.draws.astype(np.float64))
        # The c(B + 1)-th of B draws, which a further draw stays under with probability c.
        quantiles = np.quantile(sizes, confidence, axis=1, method="weibull")
        return np.asarray(quantiles * (confidence > 0))


def replicate_chunks(recipe: Recipe) -> list[range]:
    """Replicate b continues member b mod M. A chunk keeps to one member, whose fit it shares."""
    chunks = []
    for member in range(min(recipe.members, recipe.intervals.replicates)):
        own = range(member, recipe.intervals.replicates, recipe.members)
        size = ceil(len(own) / ceil(len(own) / _LARGEST_CHUNK))
        chunks += [own[start : start + size] for start in range(0, len(own), size)]
    return chunks


def train_replicates(
    panel: Panel,
    refit: Refit,
    recipe: Recipe,
    fitted: Arrays,
    replicates: range,
    grams: Sequence[Arrays],
    closed_form: Arrays | None,
) -> Arrays:
    """``closed_form`` is given where it chooses the lags. ``levels`` move all forecasts alike."""
    lags = recipe.intervals.bartlett_lags
    if lags != "auto":
        bartlett = Bartlett(lags)
    else:
        assert closed_form is not None
        bartlett = Bartlett.from_arrays(closed_form)
    scaling = Scaling.from_arrays(fitted)
    gram = total_gram(grams, scaling, recipe.intervals.fourier_order)
    model, context = recipe.build(refit, scaling, gram)
    candidate = Candidate(float(fitted["l2"]), replicates[0] % recipe.members)
    weights = fitted["weights"][[candidate.member]]
    window = Sample.of(panel, refit.window)
    fit = model.predict_copies(context, weights, window.ranks)[:, 0]
    residuals = scaling.residuals(window, fit)
    targets, levels = np.empty((len(fit), len(replicates)), fit.dtype), np.zeros(len(replicates))
    for column, replicate in enumerate(replicates):
        shocks = residuals * row_multipliers(window, refit, recipe, bartlett, replicate)
        targets[:, column] = fit + scaling.centre(shocks, window.month)
        if scaling.within_month:
            levels[column] = shocks[window.rows].mean() * scaling.deviation
    return {
        "weights": model.retrain_copies(context, weights, candidate, window, targets, replicates),
        "levels": levels,
        "replicates": np.array(replicates),
    }
