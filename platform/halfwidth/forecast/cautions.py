"""What the user should know about a model's settings, before it is trained."""

from collections.abc import Collection

from halfwidth.config.forecast import TREE_KEYS, ModelConfig
from halfwidth.core.findings import Finding
from halfwidth.forecast.engine.select import fallback_reason
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.schedule import Refit
from halfwidth.forecast.uncertainty.kind import ErrorKind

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


def recipe_findings(recipe: Recipe, refit: Refit, errors: Collection[ErrorKind]) -> list[Finding]:
    """What the user should know about these settings."""
    warnings = _ignored(recipe) if recipe.parts else []
    for fit in recipe.fits:
        choices = fit.model.engine, fit.model.device, fit.model.precision
        if fit.reads("engine") and (reason := fallback_reason(*choices)):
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
    if {each.model.kind for each in recipe.fits} - {"fourier"} == {"ridge"}:  # no interactions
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
