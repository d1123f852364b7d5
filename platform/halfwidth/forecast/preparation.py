"""From the config to a Recipe, with all that can be checked before any training."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from halfwidth.config.forecast import IntervalsConfig, ModelConfig
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.data.panel import Panel
from halfwidth.forecast.engine.select import fallback_reason
from halfwidth.forecast.models.select import find_plugin, select_model
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.sample import Sample, Scaling
from halfwidth.forecast.schedule import Refit
from halfwidth.forecast.source import Source
from halfwidth.forecast.uncertainty.kind import ErrorKind

_TRIAL_ROWS = 16
_CLOSED_FORM = {"se_analytic", "loadings"}
BOOTSTRAP_ALONE = (
    "In simulations, 95% intervals from the bootstrap alone covered single assets only about 90% "
    "of the time, and as little as 82% with many characteristics or a single small network "
    "(docs/coverage.md). Prefer the conservative error."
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
    errors: Mapping[str, ErrorKind],
    plugin: Source | None = None,
) -> Recipe:
    """``errors`` are all that the run asks for, each under the config's key that asks."""
    bootstrap = any(error.needs_bootstrap for error in errors.values())
    plugin = plugin or find_plugin(model)
    recipe = Recipe(model, intervals, seed, bootstrap, select_model(model, plugin), plugin)
    for key, error in errors.items():
        if error.needs_bootstrap and not recipe.model_class.defines("retrain"):
            raise InputError(
                f"{key}: {error.name} needs the bootstrap, which carries a fitted model on. This "
                "model has no retrain method, so it has only the closed-form error. Set "
                f"{key}: analytic."
            )
        if lacking := sorted(error.needs - recipe.fields):
            raise InputError(
                f"{key}: {error.name} needs {' and '.join(lacking)}, which a table under "
                "`forecasts` can have, but no model gives."
            )
    recipe.model_class.engine_name(model)  # refuses an engine that cannot run
    return recipe


def check_trainable(panel: Panel, refit: Refit, recipe: Recipe) -> None:
    """The refit has something to learn from, and a user's model builds and takes real rows."""
    train = Sample.of(panel, refit.train)
    scaling = Scaling.learn(train, recipe.model, recipe.is_network)
    if recipe.plugin is None:
        return
    on_cpu = replace(recipe, model=recipe.model.model_copy(update={"device": "cpu"}))
    try:
        model, context = on_cpu.build(refit, scaling)
        model.try_out(context, train.ranks[:_TRIAL_ROWS])
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            "model.use: trying the model, built as NAME(**parameters) or for torch as "
            f"NAME(features, **parameters), raised {type(error).__name__}: {error}"
        ) from error


def recipe_findings(recipe: Recipe, refit: Refit, errors: Collection[ErrorKind]) -> list[Finding]:
    """What the user should know about these settings."""
    model, warnings = recipe.model, []
    if recipe.reads("engine") and (reason := fallback_reason(model.engine, model.device)):
        warnings.append(reason)
    if recipe.is_network and not refit.validation and (model.patience or len(model.l2) > 1):
        warnings.append(
            f"With no validation months, the networks train for all {model.epochs} epochs with "
            f"the first L2 penalty, {model.l2[0]:g}. Set model.patience to null and give one "
            "model.l2 to confirm that."
        )
    if any(error.needs_bootstrap and not error.needs & _CLOSED_FORM for error in errors):
        warnings.append(BOOTSTRAP_ALONE)
    unmeasured = dict.fromkeys(error.name.rpartition(":")[2] for error in errors if error.is_own)
    for what in [*unmeasured, *(["this model"] if recipe.plugin else [])]:
        warnings.append(
            f"The intervals' coverage has not been measured for {what}. Measure it with "
            "`halfwidth coverage`."
        )
    if recipe.plugin is not None:
        changed = model.model_dump(exclude_defaults=True)
        if ignored := [f"model.{key}" for key in changed if not recipe.reads(key)]:
            warnings.append(
                f"This model ignores {', '.join(ignored)}. Its own settings go in model.parameters."
            )
    elif recipe.is_network and model.ensemble == 1:
        warnings.append(_SINGLE_NETWORK)
    return [Finding("warning", "model", message) for message in warnings]
