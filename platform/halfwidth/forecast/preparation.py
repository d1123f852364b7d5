"""From the config to a Recipe, with all that can be checked before any training."""

import inspect
from collections.abc import Iterable

from halfwidth.config.forecast import ErrorMethod, IntervalsConfig, ModelConfig
from halfwidth.errors import InputError
from halfwidth.findings import Finding
from halfwidth.forecast.engine.select import fallback_reason, select_engine
from halfwidth.forecast.models.regressor import NO_BOOTSTRAP
from halfwidth.forecast.recipe import ModelSource, Recipe
from halfwidth.forecast.schedule import Refit
from halfwidth.plugins import Plugin

MODEL_PLUGINS = "halfwidth.models"
BOOTSTRAP_ALONE = (
    "The bootstrap alone gives intervals that are too narrow for single assets; see "
    "docs/coverage.md. Prefer the conservative error."
)


def build_recipe(
    model: ModelConfig,
    intervals: IntervalsConfig,
    seed: int,
    errors: Iterable[ErrorMethod | None] = (),
    plugin: ModelSource | None = None,
) -> Recipe:
    """``errors`` are those that strategies ask for beside ``intervals.method``."""
    bootstrap = bool({intervals.method, *errors} & {"bootstrap", "conservative"})
    if bootstrap and model.kind == "sklearn":
        raise InputError(f"intervals.method, or a strategy's error: {NO_BOOTSTRAP}.")
    if plugin is None and model.use is not None:
        try:
            plugin = Plugin.find(model.use, MODEL_PLUGINS)
            plugin.load()
        except InputError as error:
            raise InputError(f"model.{error}") from error
    if plugin is not None:
        _check_plugin(plugin, model)
    if model.kind == "mlp" and model.engine == "native":
        select_engine(model.engine, model.device)
    return Recipe(model, intervals, seed, bootstrap, plugin)


def _check_plugin(plugin: ModelSource, model: ModelConfig) -> None:
    factory = plugin.load()
    features = [1] if model.kind == "torch" else []
    try:
        inspect.signature(factory).bind(*features, **model.parameters)
    except TypeError as error:
        call = "NAME(features, **parameters)" if features else "NAME(**parameters)"
        raise InputError(f"model.use is called as {call}, but {error}.") from error
    if model.kind == "sklearn":
        regressor = factory(**model.parameters)
        if not (hasattr(regressor, "fit") and hasattr(regressor, "predict")):
            raise InputError(f"model.use: {type(regressor).__name__} lacks fit or predict.")


def recipe_findings(
    recipe: Recipe, refit: Refit, errors: Iterable[ErrorMethod | None] = ()
) -> list[Finding]:
    """What the user should know about these settings."""
    model, warnings = recipe.model, []
    if model.kind == "mlp" and (reason := fallback_reason(model.engine, model.device)):
        warnings.append(reason)
    if recipe.is_network and not refit.validation and (model.patience or len(model.l2) > 1):
        warnings.append(
            f"With no validation months, the networks train for all {model.epochs} epochs with "
            f"the first L2 penalty, {model.l2[0]:g}. Set model.patience to null and give one "
            "model.l2 to confirm that."
        )
    if "bootstrap" in {recipe.intervals.method, *errors}:
        warnings.append(BOOTSTRAP_ALONE)
    if recipe.plugin is not None:
        warnings.append(
            "The intervals' coverage has not been measured for this model. Measure it with "
            "`halfwidth coverage`."
        )
    return [Finding("warning", "model", message) for message in warnings]
