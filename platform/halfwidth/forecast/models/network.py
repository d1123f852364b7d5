"""Training a stack of networks: early stopping for the fit, k decaying epochs for the bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from halfwidth.core.arrays import Arrays, Bools, Floats, Floats32, Ints
from halfwidth.forecast.engine.protocol import AdamState, Inputs
from halfwidth.forecast.models.protocol import Candidate, Weights
from halfwidth.forecast.recipe import Draw, Recipe
from halfwidth.forecast.sample import Sample, Scaling
from halfwidth.forecast.schedule import Refit

FEWEST_STEPS_IN_AN_EPOCH = 12


class Stack(Protocol):
    """Networks of one architecture; see ``Engine`` for the meaning of the arguments."""

    @property
    def name(self) -> str: ...

    def initial(self, random: np.random.Generator, inputs: Inputs) -> Floats32: ...

    def predict(self, weights: Floats32, inputs: Inputs) -> Floats32: ...

    def train_epoch(
        self,
        state: AdamState,
        inputs: Inputs,
        targets: Floats32,
        order: Ints,
        batch_size: int,
        rates: Floats,
        l2: Floats,
    ) -> None: ...


@dataclass(frozen=True)
class NetworkModel:
    stack: Stack
    recipe: Recipe
    refit: Refit
    scaling: Scaling

    @property
    def name(self) -> str:
        return self.stack.name

    def fit(
        self,
        train: Sample,
        validation: Sample,
        candidates: Sequence[Candidate],
        gram: Floats | None,
    ) -> Arrays:
        config = self.recipe.model
        inputs = Inputs(train.ranks, self.scaling.columns)
        target = self.scaling.standardise(train.target).astype(np.float32)[:, None]
        best = np.stack([self._initial(candidate, inputs) for candidate in candidates])
        best_loss = np.full(len(candidates), np.inf)
        best_epoch = np.zeros(len(candidates), np.int64)
        l2 = np.array([candidate.l2 for candidate in candidates])
        state, active = _fresh_state(best), np.arange(len(candidates))
        batch, rates = self._steps(train, config.epochs, config.decay)
        random = self.recipe.random(self.refit, Draw.FIT_ORDER)
        patience = config.patience if len(validation.rows) else None

        for epoch in range(1, config.epochs + 1):
            order = random.permutation(train.rows)
            self.stack.train_epoch(
                state, inputs, target, order, batch, rates[epoch - 1], l2[active]
            )
            if patience is None:
                continue
            loss = self._losses(state.weights, validation)
            # A network that diverges at once keeps its broken weights, so that it is noticed.
            better = (loss < best_loss[active]) | (epoch == 1)
            best[active[better]] = state.weights[better]
            best_loss[active[better]] = loss[better]
            best_epoch[active[better]] = epoch
            going = epoch - best_epoch[active] < patience
            state, active = _keep(state, going), active[going]
            if not len(active):
                break
        if patience is None:
            return {"weights": state.weights, "epochs": np.full(len(candidates), config.epochs)}
        return {"weights": best, "epochs": best_epoch}

    def predict(self, weights: Weights, ranks: Floats32) -> Floats32:
        return self.stack.predict(weights, Inputs(ranks, self.scaling.columns))

    def retrain(
        self,
        weights: Weights,
        candidate: Candidate,
        window: Sample,
        targets: NDArray[Any],
        gram: Floats | None,
    ) -> Weights:
        state = _fresh_state(weights.repeat(targets.shape[1], axis=0))
        inputs = Inputs(window.ranks, self.scaling.columns)
        l2 = np.full(targets.shape[1], candidate.l2)
        # At a constant rate the replicates would measure Adam's last steps and not the data.
        batch, rates = self._steps(window, self.recipe.intervals.bootstrap_epochs, decay=True)
        random = self.recipe.random(self.refit, Draw.BOOTSTRAP_ORDER, candidate.member)
        for epoch_rates in rates:
            order = random.permutation(window.rows)
            self.stack.train_epoch(state, inputs, targets, order, batch, epoch_rates, l2)
        return state.weights

    def _initial(self, candidate: Candidate, inputs: Inputs) -> Floats32:
        random = self.recipe.random(self.refit, Draw.INITIAL_WEIGHTS, candidate.member)
        return self.stack.initial(random, inputs)

    def _steps(self, sample: Sample, epochs: int, decay: bool) -> tuple[int, Floats]:
        """The batch size, and the learning rates as epochs × steps."""
        config, rows = self.recipe.model, len(sample.rows)
        batch = batch_rows(rows, config.batch_size)
        steps = epochs * ceil(rows / batch)
        share = 1 - np.arange(steps) / steps if decay else np.ones(steps)
        return batch, (config.learning_rate * share).reshape(epochs, -1)

    def _losses(self, weights: Floats32, validation: Sample) -> Floats:
        target = self.scaling.standardise(validation.target[validation.rows])
        predictions = self.predict(weights, validation.ranks)[validation.rows]
        # Column by column, so that a network's sum is the same in a stack of any size.
        return np.array([np.mean(np.square(column - target)) for column in predictions.T])


def batch_rows(rows: int, most: int) -> int:
    """Batches of even length: a remainder of a few rows would take a full step on their noise."""
    steps = max(FEWEST_STEPS_IN_AN_EPOCH, ceil(rows / most))
    return max(1, min(ceil(rows / steps), (rows - 1) // (FEWEST_STEPS_IN_AN_EPOCH - 1)))


def _fresh_state(weights: Floats32) -> AdamState:
    return AdamState(weights.copy(), np.zeros_like(weights), np.zeros_like(weights))


def _keep(state: AdamState, kept: Bools) -> AdamState:
    return AdamState(
        state.weights[kept], state.first_moment[kept], state.second_moment[kept], state.steps
    )
