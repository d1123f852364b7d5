"""Fitting a refit's model: the candidates in groups, then the choice among them."""

from collections.abc import Sequence

import numpy as np

from halfwidth.core.arrays import Arrays, Floats
from halfwidth.core.errors import HalfwidthError
from halfwidth.data.panel import Panel
from halfwidth.forecast.basis import basis_positions
from halfwidth.forecast.design import design_gram
from halfwidth.forecast.fitted import FittedModel, join_parts
from halfwidth.forecast.models.average import common_scaling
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
    settings = recipe.settings(refit)
    return [Candidate(setting, member) for setting in settings for member in range(recipe.members)]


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
    return {
        **fitted,
        **scaling.to_arrays(),
        "engine": np.array(model.engine_name(recipe.model)),
        "settings": np.array([candidate.setting for candidate in candidates], np.float64),
    }


def fit_again(
    panel: Panel,
    refit: Refit,
    recipe: Recipe,
    members: range,
    grams: Sequence[Arrays],
    chosen: Arrays,
) -> Arrays:
    """From the start, on a refit that has no validation months left, as those months chose."""
    setting = float(chosen[recipe.model_class.searched_key])
    candidates = [Candidate(setting, member, int(chosen["epochs"][member])) for member in members]
    return fit_candidates(panel, refit, recipe, candidates, grams)


def choose_ensemble(panel: Panel, refit: Refit, recipe: Recipe, groups: Sequence[Arrays]) -> Arrays:
    """The fitted model: the members of the setting whose average forecast validates best."""
    settings = np.concatenate([group["settings"] for group in groups])[:: recipe.members]
    weights, epochs = (
        np.split(np.concatenate([group[name] for group in groups]), len(settings))
        for name in ("weights", "epochs")
    )
    chosen = 0
    if len(settings) > 1:
        model, validation = (
            FittedModel(refit, recipe, groups[0]),
            Sample.of(panel, refit.validation),
        )
        target = model.scaling.target(validation)
        outputs = (model.outputs(validation.ranks, validation.month, each) for each in weights)
        losses = [model.scaling.loss(validation, each.mean(axis=1), target) for each in outputs]
        chosen = int(np.argmin(np.nan_to_num(losses, nan=np.inf, posinf=np.inf)))
    fitted = {
        **groups[0],
        "weights": weights[chosen],
        "epochs": epochs[chosen],
        recipe.model_class.searched_key: np.array(settings[chosen]),
    }
    del fitted["settings"]
    return _with_flatness(panel, refit, recipe, fitted)


def average_parts(panel: Panel, refit: Refit, recipe: Recipe, parts: Sequence[Arrays]) -> Arrays:
    scaling = common_scaling([Scaling.from_arrays(part) for part in parts])
    engine = np.array(recipe.model_class.engine_name(recipe.model))
    fitted = {**scaling.to_arrays(), "engine": engine, **join_parts(parts)}
    return _with_flatness(panel, refit, recipe, fitted)


def _with_flatness(panel: Panel, refit: Refit, recipe: Recipe, fitted: Arrays) -> Arrays:
    model, train = FittedModel(refit, recipe, fitted), Sample.of(panel, refit.train)
    latest = train.rows[-_FLATNESS_ROWS:]
    outputs = model.outputs(train.ranks[latest], train.month[latest])
    require_finite(outputs, refit, "fit")
    spread = model.scaling.centre(outputs, train.month[latest]).std(axis=0, dtype=np.float64)
    return {**fitted, "flat": spread < _FLAT}


def require_finite(values: Floats, refit: Refit, what: str) -> None:
    if not np.isfinite(values).all():
        raise HalfwidthError(
            f"Refit {refit.name}: the {what} gave forecasts that are not finite. "
            "If a network diverged, lower model.learning_rate."
        )
