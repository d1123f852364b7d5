"""From the config to a Recipe, with all that can be checked before any training."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from halfwidth.config.forecast import IntervalsConfig, ModelConfig
from halfwidth.core.errors import InputError
from halfwidth.data.panel import Panel
from halfwidth.forecast.models.select import find_plugin, select_model
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.sample import Sample, Scaling
from halfwidth.forecast.schedule import Refit
from halfwidth.forecast.source import Source
from halfwidth.forecast.uncertainty.kind import ErrorKind

_TRIAL_ROWS = 16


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
    parts = tuple(_part(part, intervals, seed) for part in model.of or ())
    if parts:
        model = _as_its_parts(model, [part.model for part in parts])
    source = select_model(model, plugin)
    recipe = Recipe(model, intervals, seed, bootstrap, source, plugin, parts=parts)
    for key, error in errors.items():
        if error.needs_bootstrap and not recipe.model_class.defines("retrain"):
            cause = "This model has no retrain method, so it" if plugin else f"kind: {model.kind}"
            raise InputError(
                f"{key}: {error.name} needs the bootstrap, which carries a fitted model on. "
                f"{cause} has only the closed-form error. Set {key}: analytic."
            )
        if lacking := sorted(error.needs - recipe.fields):
            raise InputError(
                f"{key}: {error.name} needs {' and '.join(lacking)}, which a table under "
                "`forecasts` can have, but no model gives."
            )
    recipe.model_class.engine_name(model)  # refuses an engine that cannot run
    return recipe


def _part(section: ModelConfig | str, intervals: IntervalsConfig, seed: int) -> Recipe:
    if isinstance(section, str):
        raise InputError(
            f"model.of: {section!r} is a name, and only a backtest's `models` gives names. Write "
            "each part in full, as in `of: [{kind: mlp}, {kind: ridge}]`."
        )
    return build_recipe(section, intervals, seed, {})


def _as_its_parts(average: ModelConfig, parts: Sequence[ModelConfig]) -> ModelConfig:
    """An average's basis and window follow from how its parts were fitted."""
    taken = {
        "target": "pooled" if any(part.target == "pooled" for part in parts) else "within_month",
        "refit_with_validation": all(part.refit_with_validation for part in parts),
    }
    for key in sorted(average.model_fields_set & taken.keys()):
        if getattr(average, key) != taken[key]:
            raise InputError(f"model.{key}: an average fits nothing itself. Set it on its parts.")
    return average.model_copy(update=taken)


def check_trainable(panel: Panel, refit: Refit, recipe: Recipe) -> None:
    """The refit has something to learn from, and a user's model builds and takes real rows."""
    for each in recipe.fits:
        _try(panel, refit, each)


def _try(panel: Panel, refit: Refit, recipe: Recipe) -> None:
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
