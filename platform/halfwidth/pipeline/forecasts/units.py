"""A refit as a graph of units, each keyed by the data, settings and code that it depends on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np

from halfwidth.core.arrays import Arrays
from halfwidth.core.digest import digest
from halfwidth.core.fingerprint import code_key
from halfwidth.core.months import month_label
from halfwidth.data.panel import Panel
from halfwidth.forecast.drivers import earned, marginal_effects, squared_errors
from halfwidth.forecast.fitting import (
    all_candidates,
    average_parts,
    choose_ensemble,
    fit_again,
    fit_candidates,
    span_gram,
)
from halfwidth.forecast.models.race import is_raced
from halfwidth.forecast.prediction import forecast_refit
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.schedule import Refit
from halfwidth.forecast.uncertainty.analytic import error_directions
from halfwidth.forecast.uncertainty.bootstrap import replicate_chunks, train_replicates
from halfwidth.pipeline.forecasts.duration import RefitSeconds
from halfwidth.pipeline.forecasts.keys import BOOTSTRAP_KEYS, CLOSED_FORM_KEYS, model_key
from halfwidth.runtime.units import Shared, Unit

# A longer fit is cut into groups, or it would be a large cluster's serial tail.
_LONG_FIT_SECONDS = 30


@dataclass(frozen=True)
class RefitUnits:
    fitted: Unit
    closed_form: Unit
    chunks: list[Unit]


class ForecastGraph:
    """Builds units on one panel. Units that would do the same work are one and the same."""

    def __init__(self, panel: Shared, first_test: int) -> None:
        self._shared = panel
        self._panel: Panel = panel.value
        self._year_starts = first_test % 12
        self._units: dict[str, Unit] = {}
        self._identities: dict[Unit, str] = {}
        self._month_digests: dict[int, tuple[str, str]] = {}
        self._code_key = cache(code_key)

    def on(self, panel: Shared) -> "ForecastGraph":
        """A graph on another panel, which shares the units that the two have in common."""
        graph = ForecastGraph(panel, self._year_starts)
        graph._units, graph._identities = self._units, self._identities
        return graph

    def forecast(self, refit: Refit, recipe: Recipe) -> Unit:
        """The unit whose result is the refit's StoredBlock and model."""
        parts = self.parts(refit, recipe)
        rows = self._panel.rows(refit.test)
        assets = self._panel.assets[self._panel.asset[rows]]
        test = digest(self._panel.month[rows], assets, self._panel.ranks[rows])
        return self._unit(
            f"refit {refit.name}: forecasts",
            "Forecasts",
            forecast_refit,
            (refit, recipe, parts.fitted, parts.closed_form, parts.chunks),
            [test, recipe.bootstrap and recipe.intervals.ensemble_variance],
            RefitSeconds(self._panel, refit, recipe).forecasts,
        )

    def parts(self, refit: Refit, recipe: Recipe) -> RefitUnits:
        seconds, intervals = RefitSeconds(self._panel, refit, recipe), recipe.intervals
        fitted = self._fitted(refit, recipe)
        grams = self._grams(refit.window, recipe, seconds)
        closed_form = self._unit(
            f"refit {refit.name}: closed form",
            "Closed form",
            error_directions,
            (refit, recipe, fitted, grams),
            [_bounds(refit.window), intervals.model_dump(include=CLOSED_FORM_KEYS)],
            seconds.closed_form,
        )
        settings = [intervals.model_dump(include=BOOTSTRAP_KEYS), recipe.wrong_scheme]
        window_grams = grams if recipe.model_class.uses_gram else []
        lags_from = closed_form if intervals.bartlett_lags == "auto" else None
        chunks = [
            self._unit(
                f"refit {refit.name}: bootstrap chunk {number}",
                "Bootstrap",
                train_replicates,
                (refit, recipe, fitted, chunk, window_grams, lags_from),
                [_bounds(refit.window), list(chunk), settings],
                seconds.replicate * len(chunk),
                recipe.model_class.is_stored,
            )
            for number, chunk in enumerate(replicate_chunks(recipe) if recipe.bootstrap else [], 1)
        ]
        return RefitUnits(fitted, closed_form, chunks)

    def importance(self, refit: Refit, recipe: Recipe) -> Unit:
        rows, name = self._panel.rows(refit.test), f"refit {refit.name}: importance"
        test = digest(self._panel.month[rows], self._panel.ranks[rows], earned(self._panel, rows))
        arguments = refit, recipe, self._fitted(refit, recipe)
        seconds = RefitSeconds(self._panel, refit, recipe).importance
        return self._unit(name, "Importance", squared_errors, arguments, [test], seconds)

    def effects(self, refit: Refit, recipe: Recipe, month: int) -> Unit:
        parts, name = self.parts(refit, recipe), f"refit {refit.name}: marginal effects"
        ranks = digest(self._panel.ranks[self._panel.rows(range(month, month + 1))])
        arguments = refit, recipe, parts.fitted, parts.closed_form, month
        seconds = RefitSeconds(self._panel, refit, recipe).importance
        return self._unit(name, "Importance", marginal_effects, arguments, [ranks], seconds)

    def _fitted(self, refit: Refit, recipe: Recipe) -> Unit:
        if recipe.parts:
            parts = [self._fitted(refit, part) for part in recipe.parts]
            name, arguments = f"refit {refit.name}: average", (refit, recipe, parts)
            key = [model_key(recipe)]
            return self._unit(name, "Training", average_parts, arguments, key, 0.01, cached=False)
        whole = recipe.learnt(refit)
        if whole == refit or not recipe.is_tuned:
            return self._fit(whole, recipe)
        return self._fit(whole, recipe, self._fit(refit, recipe))

    def _fit(self, refit: Refit, recipe: Recipe, chosen: Unit | None = None) -> Unit:
        """Of every candidate, or else of those that were ``chosen``."""
        seconds = RefitSeconds(self._panel, refit, recipe)
        candidates = all_candidates(recipe, refit)
        each = seconds.candidate if chosen is None else seconds.chosen_candidate
        is_whole = bool(refit.validation) and is_raced(recipe.model)
        fitting = len(candidates) if is_whole else max(1, int(_LONG_FIT_SECONDS / each))
        size = ceil(len(candidates) / ceil(len(candidates) / fitting))
        uses_gram, cached = recipe.model_class.uses_gram, recipe.model_class.is_stored
        grams = self._grams(refit.train, recipe, seconds) if uses_gram else []
        inputs = [
            self._data(range(refit.train.start, refit.test.start)),
            _bounds(refit.train),
            recipe.seed,
            model_key(recipe),
            self._panel.feature_names if recipe.plugin else None,  # a user's model can read them
            [[each.setting, each.member] for each in candidates],
        ]
        label, groups = f"refit {refit.name}: {'second ' * (chosen is not None)}", []
        for start in range(0, len(candidates), size):
            own = range(len(candidates))[start : start + size]
            function: Callable[..., Arrays] = fit_candidates if chosen is None else fit_again
            rest = (candidates[start : own.stop], grams) if chosen is None else (own, grams, chosen)
            name, arguments = f"{label}training group {start // size + 1}", (refit, recipe, *rest)
            key, cost = [inputs, start, size], each * len(own)
            groups.append(self._unit(name, "Training", function, arguments, key, cost, cached))
        name, arguments = f"{label}choice of penalty", (refit, recipe, groups)
        return self._unit(name, "Training", choose_ensemble, arguments, [], seconds.choice, cached)

    def _grams(self, months: range, recipe: Recipe, seconds: RefitSeconds) -> list[Unit]:
        basis = recipe.intervals.fourier_order, recipe.model.target == "within_month"
        return [
            self._unit(
                f"Gram matrix {month_label(span.start)} to {month_label(span[-1])}",
                "Closed form",
                span_gram,
                (span, *basis),
                [self._data(span, returns=False), *basis],
                seconds.gram(span),
            )
            for span in gram_spans(months, self._year_starts)
        ]

    def _data(self, months: range, returns: bool = True) -> str:
        """Without ``returns``, it hashes only which rows have one."""
        for month in set(months) - self._month_digests.keys():
            rows = self._panel.rows(range(month, month + 1))
            target = self._panel.target[rows]
            inputs = digest(self._panel.ranks[rows], np.isfinite(target))
            self._month_digests[month] = (inputs, digest(inputs, target))
        return digest(_bounds(months), [self._month_digests[month][returns] for month in months])

    def _unit(
        self,
        name: str,
        stage: str,
        function: Callable[..., Arrays],
        arguments: tuple[Any, ...],
        inputs: list[Any],
        cost: float,
        cached: bool = True,
    ) -> Unit:
        """``inputs`` is what the result depends on beyond the code and the units it takes."""
        flat = [each for part in arguments for each in (part if isinstance(part, list) else [part])]
        needs = [self._identities[each] for each in flat if isinstance(each, Unit)]
        identity = digest(self._code_key(function), inputs, needs)
        if identity not in self._units:
            recipes = [each for each in flat if isinstance(each, Recipe)]
            on_gpu = any(each.on_gpu for each in recipes)
            name = f"{recipes[0].label}: {name}" if recipes and recipes[0].label else name
            key = f"refit-{identity}" if cached else None
            unit = Unit(name, stage, function, (self._shared, *arguments), key, cost, float(on_gpu))
            self._units[identity], self._identities[unit] = unit, identity
        return self._units[identity]


def gram_spans(months: range, first_test: int) -> list[range]:
    """The months cut at the years of the schedule's calendar, so that refits share the pieces."""
    inside = [month for month in months[1:] if (month - first_test) % 12 == 0]
    return [range(*bounds) for bounds in pairwise([months.start, *inside, months.stop])]


def _bounds(months: range) -> list[int]:
    return [months.start, months.stop]
