"""One replication: draw a history and forecast its last month just as a backtest's refit does."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from math import ceil
from typing import get_args

import numpy as np

from halfwidth.config.forecast import ScheduleConfig
from halfwidth.core.arrays import Arrays, Floats, Floats32
from halfwidth.core.months import month_label
from halfwidth.forecast.block import ForecastBlock
from halfwidth.forecast.recipe import Recipe, WrongScheme
from halfwidth.forecast.schedule import Refit, plan_refits
from halfwidth.forecast.stored import read_block
from halfwidth.forecast.uncertainty.kind import ErrorKind
from halfwidth.forecast.uncertainty.select import resolve_error
from halfwidth.pipeline.forecasts.units import ForecastGraph
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.runtime.units import Shared
from halfwidth.workflows.coverage.history import History, World

LEVELS = (0.5, 0.75, 0.9, 0.95)
_SORTED_SHARE = 0.1


def replicate(
    world: World,
    recipe: Recipe,
    error: ErrorKind,
    validation_months: int,
    seed: list[int],
    count: int,
    wrong_schemes: bool,
) -> Arrays:
    """A group of replications that share their characteristics, and so their Gram matrices.

    Every array has a row for each replication; see ``_outcome``.
    """
    random = np.random.default_rng(seed)
    graph, planned = None, []
    for history in islice(world.draws(random), count):
        seeded = replace(recipe, seed=int(random.integers(2**63)))
        refit, panel = plan_last_month(history, seeded, validation_months), Shared(history.panel)
        graph = ForecastGraph(panel, refit.test.start) if graph is None else graph.on(panel)
        # Variants share their units: one fit, and one bootstrap for each kind of multiplier.
        errors = _errors(seeded, error, wrong_schemes).items()
        units = {name: (graph.forecast(refit, each), method) for name, (each, method) in errors}
        planned.append((history, units))
    wanted = dict.fromkeys(unit for _, units in planned for unit, _ in units.values())
    done = dict(InlineExecutor().run(list(wanted)))
    outcomes = [
        _outcome(history, {name: (done[unit], method) for name, (unit, method) in units.items()})
        for history, units in planned
    ]
    return {name: np.stack([each[name] for each in outcomes]) for name in outcomes[0]}


def _outcome(history: History, errors: Mapping[str, tuple[Arrays, ErrorKind]]) -> Arrays:
    """The truth, the forecast, and each of ``errors``' standard errors and half-widths.

    Along the last axis come the equal-weighted portfolio, the assets and a long-short portfolio.
    """
    rows = history.panel.rows(history.test)
    truth, se, half_widths = history.truth[rows], [], []
    long_short = _long_short(history.panel.ranks[rows], truth)
    for result, method in errors.values():
        blocks = _judged(result, long_short)
        se.append(np.concatenate([block.se(method) for block in blocks]))
        half_widths.append(
            [np.concatenate([block.half_width(c, method) for block in blocks]) for c in LEVELS]
        )
    result = errors["analytic"][0]
    return {
        "errors": np.array(list(errors)),
        "truth": np.r_[truth.mean(), truth, long_short @ truth],
        "forecast": np.concatenate([block.forecast for block in _judged(result, long_short)]),
        "se": np.array(se, np.float32),
        "half_width": np.array(half_widths, np.float32),
        "flat": result["model_flat"],
        "engine": result["model_engine"],
    }


def plan_last_month(history: History, recipe: Recipe, validation_months: int) -> Refit:
    schedule = ScheduleConfig.model_validate(
        {"first_test": month_label(history.test.start), "validation_months": validation_months}
    )
    return plan_refits(schedule, recipe.window, history.panel, history.test)[0]


def chosen_error(recipe: Recipe, error: ErrorKind) -> str:
    """The one of a replication's ``errors`` that a backtest with these settings would use."""
    if error.is_own:
        return "plugin"
    widened = recipe.intervals.ensemble_variance and recipe.members > 1 and error.needs_bootstrap
    return f"{error.name}_ensemble" if widened else error.name


def _errors(
    recipe: Recipe, error: ErrorKind, wrong_schemes: bool
) -> dict[str, tuple[Recipe, ErrorKind]]:
    plain, widened = (
        replace(recipe, intervals=recipe.intervals.model_copy(update={"ensemble_variance": on}))
        for on in (False, True)
    )
    errors = {"analytic": (plain, "analytic")}
    if recipe.bootstrap:
        errors |= {"bootstrap": (plain, "bootstrap"), "conservative": (plain, "conservative")}
        if recipe.members > 1:
            errors["bootstrap_ensemble"] = (widened, "bootstrap")
            errors["conservative_ensemble"] = (widened, "conservative")
        for scheme in get_args(WrongScheme) if wrong_schemes else ():
            errors[f"wrong_{scheme}"] = (replace(plain, wrong_scheme=scheme), "bootstrap")
    built_in = {name: (each, resolve_error(method)) for name, (each, method) in errors.items()}
    return built_in | ({"plugin": (recipe, error)} if error.is_own else {})


def _long_short(ranks: Floats32, truth: Floats) -> Floats:
    """Top less bottom decile of the characteristic that matters most, where shrinkage shows."""
    strongest = np.abs((truth - truth.mean()) @ ranks).argmax()
    order, count = ranks[:, strongest].argsort(kind="stable"), ceil(_SORTED_SHARE * len(truth))
    weights = np.zeros(len(truth))
    weights[order[-count:]] += 1 / count
    weights[order[:count]] -= 1 / count
    return weights


def _judged(result: Arrays, long_short: Floats) -> list[ForecastBlock]:
    block = read_block(result)
    count = len(block.forecast)
    return [block.portfolio(np.full(count, 1 / count)), block, block.portfolio(long_short)]
