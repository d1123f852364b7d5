"""From the config to a Recipe, with all that can be checked before any training."""

from collections.abc import Iterable

import numpy as np

from halfwidth.config.forecast import ErrorMethod, IntervalsConfig, ModelConfig
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.core.plugins import Plugin
from halfwidth.data.panel import Panel
from halfwidth.forecast.engine.protocol import Inputs
from halfwidth.forecast.engine.select import fallback_reason, select_engine
from halfwidth.forecast.models.regressor import NO_BOOTSTRAP
from halfwidth.forecast.recipe import ModelSource, Recipe
from halfwidth.forecast.sample import Sample, Scaling
from halfwidth.forecast.schedule import Refit

MODEL_PLUGINS = "halfwidth.models"
_TRIAL_ROWS = 16
BOOTSTRAP_ALONE = (
    "In simulations, 95% intervals from the bootstrap alone covered single assets only 88% of the "
    "time with the default network, and less often with a single small one (docs/coverage.md). "
    "Prefer the conservative error."
)
_SINGLE_NETWORK = (
    "model.ensemble is 1. In the paper's simulation, 95% intervals from one small network covered "
    "single assets only 83% to 92% of the time, depending on the error (docs/coverage.md). Keep "
    "the default ensemble and its validation months, or measure this model with "
    "`halfwidth coverage`."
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
    if model.kind == "mlp" and model.engine == "native":
        select_engine(model.engine, model.device)
    return Recipe(model, intervals, seed, bootstrap, plugin)


def check_trainable(panel: Panel, refit: Refit, recipe: Recipe) -> None:
    """The refit has something to learn from, and a user's model builds and takes real rows."""
    train = Sample.of(panel, refit.train)
    ranks, columns = train.ranks, Scaling.learn(train, recipe.model.winsorize).columns
    if recipe.plugin is None:
        return
    model, factory = recipe.model, recipe.plugin.load()
    try:
        if model.kind == "torch":
            from halfwidth.forecast.models.torch_module import TorchModules

            stack = TorchModules(factory, model.model_copy(update={"device": "cpu"}), len(columns))
            inputs = Inputs(ranks[:_TRIAL_ROWS], columns)
            stack.predict(stack.initial(np.random.default_rng(0), inputs)[None], inputs)
        else:
            regressor = factory(**model.parameters)
            if not (hasattr(regressor, "fit") and hasattr(regressor, "predict")):
                raise InputError(f"model.use: {type(regressor).__name__} lacks fit or predict.")
    except InputError:
        raise
    except Exception as error:
        call = "NAME(features, **parameters)" if model.kind == "torch" else "NAME(**parameters)"
        raise InputError(
            f"model.use: trying the model, built as {call}, raised {type(error).__name__}: {error}"
        ) from error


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
    if model.kind == "mlp" and model.ensemble == 1:
        warnings.append(_SINGLE_NETWORK)
    return [Finding("warning", "model", message) for message in warnings]
