"""Training a stack of networks: early stopping for the fit, k decaying epochs for the bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from halfwidth.config.forecast import TREE_KEYS, ModelConfig
from halfwidth.core.arrays import Arrays, Bools, Floats, Floats32, Ints
from halfwidth.data.packed_ranks import Ranks
from halfwidth.forecast.engine.protocol import AdamState, Inputs
from halfwidth.forecast.models.model import Candidate, Context, Model, Weights
from halfwidth.forecast.models.race import beaten, is_raced
from halfwidth.forecast.sample import Sample
from halfwidth.forecast.seeds import Draw

FEWEST_STEPS_IN_AN_EPOCH = 12


class Stack(Protocol):
    """Networks of one architecture; see ``Engine`` for the meaning of the arguments."""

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
class NetworkModel(Model):
    stack: Stack

    has_ensemble = True
    ignored_keys: ClassVar[frozenset[str]] = TREE_KEYS
    is_stored = True

    def fit_copies(
        self, context: Context, train: Sample, validation: Sample, candidates: Sequence[Candidate]
    ) -> Arrays:
        config = context.config
        inputs = Inputs(train.ranks, context.scaling.columns)
        target = context.scaling.target(train).astype(np.float32)[:, None]
        starts = (context.random(Draw.INITIAL_WEIGHTS, each.member) for each in candidates)
        best = np.stack([self.stack.initial(random, inputs) for random in starts])
        best_loss = np.full(len(candidates), np.inf)
        best_epoch = np.zeros(len(candidates), np.int64)
        l2 = np.array([candidate.setting for candidate in candidates])
        last = np.array([candidate.epochs or config.epochs for candidate in candidates])
        state, active = _fresh_state(best), np.arange(len(candidates))
        batch, rates = _steps(config, train, config.epochs, config.decay)
        random = context.random(Draw.FIT_ORDER, 0)
        patience = config.patience if len(validation.rows) else None
        wanted = context.scaling.target(validation)
        loss_of = partial(context.scaling.loss, validation, target=wanted)
        race_from = config.drop_after_steps if patience and is_raced(config) else None
        best_outputs = np.empty((len(candidates), len(wanted) if race_from else 0), np.float32)

        for epoch in range(1, config.epochs + 1):
            order = random.permutation(train.rows)
            self.stack.train_epoch(
                state, inputs, target, order, batch, rates[epoch - 1], l2[active]
            )
            better = np.ones(len(active), bool)
            if patience is not None:
                outputs = self.predict_copies(context, state.weights, validation.ranks).T
                # One by one, so that a network's sum is the same in a stack of any size.
                loss = np.array([loss_of(each) for each in outputs])
                # A network that diverges at once keeps its broken weights, so that it is noticed.
                better = (loss < best_loss[active]) | (epoch == 1)
                best_loss[active[better]] = loss[better]
                if race_from:
                    best_outputs[active[better]] = outputs[better]
            best[active[better]] = state.weights[better]
            best_epoch[active[better]] = epoch
            going = (epoch - best_epoch[active] < (patience or 1)) & (epoch < last[active])
            if race_from and state.steps >= race_from:
                going &= ~beaten(best_loss, best_outputs, config.ensemble, loss_of)[active]
            state, active = _keep(state, going), active[going]
            if not len(active):
                break
        return {"weights": best, "epochs": best_epoch}

    def predict_copies(self, context: Context, weights: Weights, ranks: Ranks) -> Floats32:
        return self.stack.predict(weights, Inputs(ranks, context.scaling.columns))

    def retrain_copies(
        self,
        context: Context,
        weights: Weights,
        candidate: Candidate,
        window: Sample,
        targets: NDArray[Any],
        replicates: range,
    ) -> Weights:
        state = _fresh_state(weights.repeat(targets.shape[1], axis=0))
        inputs = Inputs(window.ranks, context.scaling.columns)
        l2 = np.full(targets.shape[1], candidate.setting)
        # At a constant rate the replicates would measure Adam's last steps and not the data.
        batch, rates = _steps(
            context.config, window, context.intervals.bootstrap_epochs, decay=True
        )
        random = context.random(Draw.BOOTSTRAP_ORDER, candidate.member)
        for epoch_rates in rates:
            order = random.permutation(window.rows)
            self.stack.train_epoch(state, inputs, targets, order, batch, epoch_rates, l2)
        return state.weights


def _steps(config: ModelConfig, sample: Sample, epochs: int, decay: bool) -> tuple[int, Floats]:
    """The batch size, and the learning rates as epochs × steps."""
    batch = batch_rows(len(sample.rows), config.batch_size)
    steps = epochs * ceil(len(sample.rows) / batch)
    share = 1 - np.arange(steps) / steps if decay else np.ones(steps)
    return batch, (config.learning_rate * share).reshape(epochs, -1)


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
