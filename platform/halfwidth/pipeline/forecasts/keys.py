"""Which settings count in the cache key of which unit of a refit."""

from halfwidth.core.digest import digest
from halfwidth.core.fingerprint import code_key, libraries_key
from halfwidth.forecast.recipe import Recipe

CLOSED_FORM_KEYS = {"fourier_order", "bartlett_lags"}
BOOTSTRAP_KEYS = {"bootstrap_epochs", "multipliers", "block_months", "bartlett_lags"}
# Any other key of ``intervals`` counts for the fit, and so for every unit after it.
_AFTER_THE_FIT = {
    *CLOSED_FORM_KEYS, *BOOTSTRAP_KEYS, "ensemble_variance",
    "method", "replicates", "window_months",  # these decide which units there are
}  # fmt: skip
_KEYED_ELSEWHERE = {"use", "engine", "precision", "of", "refit_with_validation"}


def model_key(recipe: Recipe) -> str:
    """The model's code, its settings and the engine that it runs on."""
    engine = recipe.model_class.engine_name(recipe.model)
    return digest(
        [[each.version, code_key(type(each))] for each in (recipe.source, recipe.plugin) if each],
        engine,
        libraries_key("torch") if engine.startswith("torch") else None,
        recipe.model.model_dump(exclude={*_KEYED_ELSEWHERE, *recipe.ignored_keys}, mode="json"),
        recipe.intervals.model_dump(exclude=_AFTER_THE_FIT, mode="json"),
        [whole_model_key(part) for part in recipe.parts],
    )


def whole_model_key(recipe: Recipe) -> str:
    """With the fit on the validation months, which leaves the first fit as it is."""
    return digest(model_key(recipe), recipe.model.refit_with_validation)
