"""Fitting a refit's model: the candidates in groups, then the choice of penalty."""

from collections.abc import Sequence

import numpy as np

from halfwidth.core.arrays import Arrays, Floats
from halfwidth.core.errors import HalfwidthError
from halfwidth.data.panel import Panel
from halfwidth.forecast.basis import basis_positions
from halfwidth.forecast.design import design_gram
from halfwidth.forecast.models.model import Candidate
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.sample import Sample, Scaling
from halfwidth.forecast.schedule import Refit

# A network whose forecasts vary less than this share of the target's deviation has learnt nothing.
_FLAT = 1e-3
_FLATNESS_ROWS = 10_000


def span_gram(panel: Panel, months: range, order: int, within_month: bool) -> Arrays:
    return {"gram": design_gram(Sample.of(panel, months), order, within_month)}


def total_gram(spans: Sequence[Arrays], scaling: Scaling, order: int) -> Floats | None:
    """The sum of the spans' Gram matrices, for the characteristics that this refit keeps."""
    if not spans:
        return None
    gram = np.asarray(sum(span["gram"] for span in spans))
    kept = basis_positions(scaling.columns, (len(gram) - 1) // (2 * order), order)
    return np.asarray(gram[np.ix_(kept, kept)])


def all_candidates(recipe: Recipe, refit: Refit) -> list[Candidate]:
    return [
        Candidate(l2, member) for l2 in recipe.penalties(refit) for member in range(recipe.members)
    ]


def fit_candidates(
    panel: Panel,
    refit: Refit,
    recipe: Recipe,
    candidates: Sequence[Candidate],
    grams: Sequence[Arrays],
) -> Arrays:
    train, validation = Sample.of(panel, refit.train), Sample.of(panel, refit.validation)
    scaling = Scaling.learn(train, recipe.model, recipe.is_network)
    gram = total_gram(grams, scaling, recipe.intervals.fourier_order)
    model, context = recipe.build(refit, scaling, gram)
    fitted = model.fit_copies(context, train, validation, candidates)
    return {**fitted, **scaling.to_arrays(), "engine": np.array(model.engine_name(recipe.model))}


def choose_ensemble(panel: Panel, refit: Refit, recipe: Recipe, groups: Sequence[Arrays]) -> Arrays:
    """The fitted model: the members of the penalty whose average forecast validates best."""
    scaling = Scaling.from_arrays(groups[0])
    model, context = recipe.build(refit, scaling)
    penalties = recipe.penalties(refit)
    weights, epochs = (
        np.split(np.concatenate([group[name] for group in groups]), len(penalties))
        for name in ("weights", "epochs")
    )
    chosen = 0
    if len(penalties) > 1:
        validation = Sample.of(panel, refit.validation)
        target = scaling.target(validation)
        forecasts = (model.predict_copies(context, each, validation.ranks) for each in weights)
        losses = [scaling.loss(validation, each.mean(axis=1), target) for each in forecasts]
        chosen = int(np.argmin(np.nan_to_num(losses, nan=np.inf, posinf=np.inf)))

    train = Sample.of(panel, refit.train)
    latest = train.rows[-_FLATNESS_ROWS:]
    fitted = model.predict_copies(context, weights[chosen], train.ranks[latest])
    require_finite(fitted, refit, "fit")
    return {
        **groups[0],
        "weights": weights[chosen],
        "epochs": epochs[chosen],
        "l2": np.array(penalties[chosen]),
        "flat": scaling.centre(fitted, train.month[latest]).std(axis=0, dtype=np.float64) < _FLAT,
    }


def require_finite(values: Floats, refit: Refit, what: str) -> None:
    if not np.isfinite(values).all():
        raise HalfwidthError(
            f"Refit {refit.name}: the {what} gave forecasts that are not finite. "
            "If a network diverged, lower model.learning_rate."
        )
