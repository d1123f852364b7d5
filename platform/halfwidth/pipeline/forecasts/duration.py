"""Rough seconds on one core, which order the work and tell the user what to expect."""

from dataclasses import dataclass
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


@dataclass(frozen=True)
class RefitSeconds:
    panel: Panel
    refit: Refit
    recipe: Recipe

    @property
    def total(self) -> float:
        """All but the Gram matrices, which refits share."""
        recipe = self.recipe
        networks = recipe.members * len(recipe.penalties(self.refit))
        bootstrap = self.replicate * recipe.intervals.replicates * recipe.bootstrap
        fit = self.candidate * networks + self.choice
        return fit + bootstrap + self.closed_form + self.forecasts

    @property
    def candidate(self) -> float:
        model = self.recipe.model
        if not self.recipe.is_network:
            return self._basis(self.refit.train)
        if model.patience is None or not self.refit.validation:
            return model.epochs * self._epoch(self.refit.train)
        epochs = min(model.epochs, _USUAL_BEST_EPOCH + model.patience)
        return epochs * (self._epoch(self.refit.train) + self._forward(self.refit.validation))

    @property
    def choice(self) -> float:
        networks = self.recipe.members * len(self.recipe.penalties(self.refit))
        return _OVERHEAD + networks * self._forward(self.refit.validation)

    @property
    def closed_form(self) -> float:
        window = self.refit.window
        return self._basis(window) + self.recipe.members * self._forward(window)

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

    def _forward(self, months: range) -> float:
        widths = (len(self.panel.feature_names), *self.recipe.model.hidden, 1)
        products = sum(inputs * outputs for inputs, outputs in pairwise(widths))
        return 2 * products * self._rows(months) / _NETWORK_FLOPS

    def _epoch(self, months: range) -> float:
        return 2.4 * self._forward(months)
