"""Rough seconds on one core, which order the work and tell the user what to expect."""

from dataclasses import dataclass, replace
from itertools import pairwise

from halfwidth.data.panel import Panel
from halfwidth.forecast.basis import basis_size
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.schedule import Refit

_NETWORK_FLOPS = 80e9
_GRAM_FLOPS = 25e9
_BASIS_VALUES_A_SECOND = 200e6
_OVERHEAD = 0.01
_USUAL_BEST_EPOCH = 8
_USUAL_TREES = 100
_TREE_ROWS_A_SECOND = 20e6
_HISTOGRAM_VALUES_A_SECOND = 150e6
_TREE_FIXED_COLUMNS = 8  # what a round costs beside its histograms


@dataclass(frozen=True)
class RefitSeconds:
    panel: Panel
    refit: Refit
    recipe: Recipe

    @property
    def total(self) -> float:
        """All but the Gram matrices, which refits share."""
        return sum(self._of(each).training for each in self.recipe.fits) + self.errors

    @property
    def errors(self) -> float:
        """All that follows the fit, but for the Gram matrices."""
        return self.bootstrap + self.closed_form + self.forecasts

    @property
    def bootstrap(self) -> float:
        return self.replicate * self.recipe.intervals.replicates * self.recipe.bootstrap

    @property
    def training(self) -> float:
        recipe, whole = self.recipe, self.recipe.learnt(self.refit)
        copies = recipe.members * len(recipe.settings(self.refit))
        again = replace(self, refit=whole).chosen_candidate * recipe.members
        return self.candidate * copies + self.choice + again * (whole != self.refit)

    @property
    def candidate(self) -> float:
        model, train = self.recipe.model, self.refit.train
        if not self.recipe.reads("patience"):
            return self._basis(train) / len(self.recipe.settings(self.refit))
        most = model.epochs if self.recipe.is_network else model.rounds
        if model.patience is None or not self.refit.validation:
            return most * self._epoch(train)
        validating = self._forward(self.refit.validation) if self.recipe.is_network else 0
        return min(most, self._usual_best + model.patience) * (self._epoch(train) + validating)

    @property
    def chosen_candidate(self) -> float:
        """One that trains for as long as the validation months chose."""
        if not self.recipe.reads("patience") or self.recipe.model.patience is None:
            return self.candidate
        return min(self.candidate, self._usual_best * self._epoch(self.refit.train))

    @property
    def choice(self) -> float:
        networks = self.recipe.members * len(self.recipe.settings(self.refit))
        return _OVERHEAD + networks * self._forward(self.refit.validation)

    @property
    def closed_form(self) -> float:
        return self._basis(self.refit.window) + self._forecast(self.refit.window)

    @property
    def importance(self) -> float:
        return _OVERHEAD + len(self.panel.feature_names) * self._forecast(self.refit.test)

    @property
    def replicate(self) -> float:
        if not self.recipe.is_network:
            return self._basis(self.refit.window) / 5
        return self.recipe.intervals.bootstrap_epochs * self._epoch(self.refit.window)

    @property
    def forecasts(self) -> float:
        replicates = self.recipe.intervals.replicates * self.recipe.bootstrap
        return 4 * self._basis(self.refit.test) + replicates * self._forward(self.refit.test)

    def gram(self, months: range) -> float:
        return self._basis(months) + self._rows(months) * self._basis_size**2 / _GRAM_FLOPS

    @property
    def _basis_size(self) -> int:
        return basis_size(len(self.panel.feature_names), self.recipe.intervals.fourier_order)

    def _rows(self, months: range) -> int:
        rows: int = self.panel.rows(months).stop - self.panel.rows(months).start
        return rows

    def _basis(self, months: range) -> float:
        return _OVERHEAD + self._rows(months) * self._basis_size / _BASIS_VALUES_A_SECOND

    @property
    def _usual_best(self) -> int:
        return _USUAL_BEST_EPOCH if self.recipe.is_network else _USUAL_TREES

    def _of(self, recipe: Recipe) -> "RefitSeconds":
        return replace(self, recipe=recipe)

    def _forecast(self, months: range) -> float:
        return sum(each.members * self._of(each)._forward(months) for each in self.recipe.fits)

    def _forward(self, months: range) -> float:
        if self.recipe.reads("leaves"):
            return _USUAL_TREES * self._rows(months) / _TREE_ROWS_A_SECOND
        widths = (len(self.panel.feature_names), *self.recipe.model.hidden, 1)
        products = sum(inputs * outputs for inputs, outputs in pairwise(widths))
        return 2 * products * self._rows(months) / _NETWORK_FLOPS

    def _epoch(self, months: range) -> float:
        """Or one round of boosting."""
        if self.recipe.is_network:
            engine = self.recipe.model_class.engine_name(self.recipe.model)
            return (1.4 if engine.endswith("int8") else 2.4) * self._forward(months)
        columns = _TREE_FIXED_COLUMNS + self.recipe.model.feature_share * len(
            self.panel.feature_names
        )
        return self._rows(months) * columns / _HISTOGRAM_VALUES_A_SECOND
