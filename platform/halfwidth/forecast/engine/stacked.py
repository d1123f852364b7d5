"""The torch engine: every network of a stack in one pass over each tile of rows.

Activations are networks × units × rows, so the first layer of the whole stack is one matrix product
and each later layer one batched product. The backward pass is written out, which spares autograd's
graph and lets each tile add straight into the gradient.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from halfwidth.core.arrays import Floats, Floats32, Ints
from halfwidth.forecast.engine.checks import check_prediction, check_training
from halfwidth.forecast.engine.protocol import AdamState, Inputs, Widths

# A CPU wants a tile's activations in its cache; a GPU wants few, large products.
TILE_ROWS = {"cpu": 512, "cuda": 16_384}
BETAS = (0.9, 0.999)
EPSILON = 1e-8

# For each layer: weights (networks × outputs × inputs) and biases (networks × outputs × 1).
Layers = list[tuple[Tensor, Tensor]]


class TorchEngine:
    def __init__(self, device: Literal["cpu", "cuda"] = "cpu") -> None:
        self._device = device
        self._tile_rows = TILE_ROWS[device]

    @property
    def name(self) -> str:
        return f"torch-{self._device}"

    def predict(self, widths: Widths, weights: Floats32, inputs: Inputs) -> Floats32:
        check_prediction(widths, weights, inputs)
        count = len(inputs.ranks)
        predictions = np.empty((count, len(weights)), np.float32)
        if not predictions.size:
            return predictions
        with _arithmetic():
            layers = _split(widths, self._copy(weights))
            for start in range(0, count, self._tile_rows):
                # Every tile is full, for a product's rounding may depend on its shape.
                rows = np.arange(start, start + self._tile_rows).clip(max=count - 1)
                outputs = _forward(layers, self._tile(inputs, rows))[-1][:, 0, : count - start]
                predictions[start : start + self._tile_rows] = outputs.T.cpu().numpy()
        return predictions

    def train_epoch(
        self,
        widths: Widths,
        state: AdamState,
        inputs: Inputs,
        targets: Floats32,
        order: Ints,
        batch_size: int,
        rates: Floats,
        l2: Floats,
    ) -> None:
        check_training(widths, state, inputs, targets, order, batch_size, rates, l2)
        arrays = (state.weights, state.first_moment, state.second_moment)
        if len(state.weights):
            with _arithmetic():
                weights, first, second = (self._copy(array) for array in arrays)
                decay = self._copy(np.outer(2 * l2, _is_penalised(widths)).astype(np.float32))
                for step, rate in enumerate(rates):
                    batch = order[step * batch_size : (step + 1) * batch_size]
                    gradient = self._gradient(_split(widths, weights), inputs, targets, batch)
                    gradient.addcmul_(decay, weights)
                    _adam(weights, first, second, gradient, float(rate), state.steps + step + 1)
            for array, tensor in zip(arrays, (weights, first, second), strict=True):
                array[:] = tensor.cpu().numpy()
        state.steps += len(rates)

    def _gradient(self, layers: Layers, inputs: Inputs, targets: Floats32, batch: Ints) -> Tensor:
        """Of the batch's mean squared error: networks × parameters."""
        sums = [(torch.zeros_like(weight), torch.zeros_like(bias)) for weight, bias in layers]
        for start in range(0, len(batch), self._tile_rows):
            rows = batch[start : start + self._tile_rows]
            activations = _forward(layers, self._tile(inputs, rows))
            errors = activations.pop().sub_(self._copy(targets[rows]).T[:, None, :])
            _backward(layers, activations, errors.mul_(2 / len(batch)), sums)
        return torch.cat([part.flatten(1) for layer in sums for part in layer], dim=1)

    def _tile(self, inputs: Inputs, rows: Ints) -> Tensor:
        """Inputs × rows. Indexing copies, so the shared ranks are never written to."""
        ranks = inputs.ranks[rows]
        if not np.array_equal(inputs.columns, np.arange(ranks.shape[1])):
            ranks = ranks.take(inputs.columns, axis=1)
        return torch.from_numpy(ranks).to(self._device).mul_(2).sub_(1).T

    def _copy(self, array: Floats32) -> Tensor:
        return torch.from_numpy(array.copy()).to(self._device)


@contextmanager
def _arithmetic() -> Iterator[None]:
    """No autograd and no denormals, which the decaying weights of dead units would bring."""
    smallest = torch.tensor(torch.finfo(torch.float32).tiny, dtype=torch.float32)
    was_flushing = bool(smallest / 2 == 0)
    torch.set_flush_denormal(True)
    try:
        with torch.inference_mode():
            yield
    finally:
        torch.set_flush_denormal(was_flushing)


def _split(widths: Widths, weights: Tensor) -> Layers:
    layers, start = [], 0
    for inputs, outputs in pairwise(widths):
        middle = start + inputs * outputs
        weight = weights[:, start:middle].unflatten(1, (outputs, inputs)).contiguous()
        start = middle + outputs
        layers.append((weight, weights[:, middle:start, None].contiguous()))
    return layers


def _is_penalised(widths: Widths) -> Floats:
    counts = [
        count for inputs, outputs in pairwise(widths) for count in (inputs * outputs, outputs)
    ]
    return np.repeat([1.0, 0.0] * (len(widths) - 1), counts)


def _forward(layers: Layers, tile: Tensor) -> list[Tensor]:
    """The tile, each hidden layer's activations, and the outputs."""
    weight, bias = layers[0]
    first = torch.addmm(bias.flatten(0, 1), weight.flatten(0, 1), tile)
    activations = [tile, first.unflatten(0, weight.shape[:2])]
    for weight, bias in layers[1:]:
        activations.append(torch.baddbmm(bias, weight, activations[-1].relu_()))
    return activations


def _backward(layers: Layers, activations: list[Tensor], deltas: Tensor, sums: Layers) -> None:
    for depth in range(len(layers) - 1, 0, -1):
        sums[depth][0].baddbmm_(deltas, activations[depth].mT)
        sums[depth][1].add_(deltas.sum(2, keepdim=True))
        unmasked = torch.bmm(layers[depth][0].mT, deltas)
        deltas = torch.ops.aten.threshold_backward(unmasked, activations[depth], 0)
    sums[0][0].flatten(0, 1).addmm_(deltas.flatten(0, 1), activations[0].T)
    sums[0][1].add_(deltas.sum(2, keepdim=True))


def _adam(
    weights: Tensor, first: Tensor, second: Tensor, gradient: Tensor, rate: float, step: int
) -> None:
    first.lerp_(gradient, 1 - BETAS[0])
    second.mul_(BETAS[1]).addcmul_(gradient, gradient, value=1 - BETAS[1])
    spread = second.sqrt().div_((1 - BETAS[1] ** step) ** 0.5).add_(EPSILON)
    weights.addcdiv_(first, spread, value=-rate / (1 - BETAS[0] ** step))
