"""From the config to a Recipe, with all that can be checked before any training."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from halfwidth.config.forecast import TREE_KEYS, IntervalsConfig, ModelConfig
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
RIDGE_COVERAGE = (
    "A linear model misses any curve or interaction, and its intervals do not allow for that. In "
    "a simulation with a strong nonlinear signal, ridge's 95% intervals covered single assets only "
    "89.7% of the time, against 95% or more in the ten other worlds (docs/coverage.md)."
)
UNSTOPPED_TREES = (
    "In a simulation, 95% intervals from trees that overfitted in this way covered single assets "
    "only 70% of the time (docs/coverage.md). Keep model.patience and the validation months, or "
    "measure this model with `halfwidth coverage`."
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


def recipe_findings(recipe: Recipe, refit: Refit, errors: Collection[ErrorKind]) -> list[Finding]:
    """What the user should know about these settings."""
    warnings = _ignored(recipe) if recipe.parts else []
    for fit in recipe.fits:
        if fit.reads("engine") and (reason := fallback_reason(fit.model.engine, fit.model.device)):
            warnings.append(reason)
        warnings += [
            *([] if refit.validation else _unvalidated(fit)),
            *_ignored(fit, is_part=fit is not recipe),
        ]
        if fit.reads("leaves") and not (refit.validation and fit.model.patience):
            warnings.append(
                f"Nothing stops the trees early, so all {fit.model.rounds} are grown. "
                f"{UNSTOPPED_TREES}"
            )
    if any(error.needs_bootstrap and not error.needs & _CLOSED_FORM for error in errors):
        warnings.append(BOOTSTRAP_ALONE)
    unmeasured = dict.fromkeys(error.name.rpartition(":")[2] for error in errors if error.is_own)
    for what in [*unmeasured, *(["this model"] if any(x.plugin for x in recipe.fits) else [])]:
        warnings.append(
            f"The intervals' coverage has not been measured for {what}. Measure it with "
            "`halfwidth coverage`."
        )
    if all(each.model.kind == "ridge" for each in recipe.fits):
        warnings.append(RIDGE_COVERAGE)
    if recipe.plugin is None and recipe.is_network and recipe.model.ensemble == 1:
        warnings.append(_SINGLE_NETWORK)
    return [Finding("warning", "model", message) for message in dict.fromkeys(warnings)]


def _unvalidated(recipe: Recipe) -> list[str]:
    model = recipe.model
    if recipe.is_network and (model.patience or len(model.l2) > 1):
        return [
            f"With no validation months, the networks train for all {model.epochs} epochs with "
            f"the first L2 penalty, {model.l2[0]:g}. Set model.patience to null and give one "
            "model.l2 to confirm that."
        ]
    if recipe.reads("l2") and len(model.l2) > 1:
        return [
            f"With no validation months, the first L2 penalty is used, {model.l2[0]:g}. Give one "
            "model.l2 to confirm that."
        ]
    return []


def _ignored(recipe: Recipe, is_part: bool = False) -> list[str]:
    model = recipe.model
    unread = set(recipe.ignored_keys)
    if recipe.parts:
        unread -= {"target", "refit_with_validation"}  # taken from the parts
    elif model.kind == "fourier":  # it is often tried in a network's config
        unread &= TREE_KEYS
    keys = [key for key in ModelConfig.model_fields if key in unread and not model.is_default(key)]
    hint = " Its own settings go in model.parameters." if recipe.plugin else ""
    if is_part:
        return [f"Its part of kind {model.kind} ignores {', '.join(keys)}."] if keys else []
    ignored = ", ".join(f"model.{key}" for key in keys)
    return [f"This model ignores {ignored}.{hint}"] if keys else []
