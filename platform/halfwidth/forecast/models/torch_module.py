"""A user's torch module, trained like the built-in network but one copy at a time."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import numpy as np
import torch

from halfwidth.config.forecast import ModelConfig
from halfwidth.core.arrays import Floats, Floats32, Ints
from halfwidth.core.digest import digest
from halfwidth.core.errors import InputError
from halfwidth.forecast.engine.protocol import AdamState, Inputs
from halfwidth.forecast.models.model import Context
from halfwidth.forecast.models.network import NetworkModel

_PREDICTION_ROWS = 16_384


class TorchModel(NetworkModel):
    ignored_keys = NetworkModel.ignored_keys | {"hidden", "engine", "precision", "drop_after_steps"}

    @classmethod
    def from_context(cls, context: Context) -> Self:
        assert context.plugin is not None
        features = len(context.scaling.columns)
        return cls(TorchModules(context.plugin.load(), context.config, features))

    @classmethod
    def engine_name(cls, config: ModelConfig) -> str:
        return f"torch-{config.device}"

    def try_out(self, context: Context, ranks: Floats32) -> None:
        inputs = Inputs(ranks, context.scaling.columns)
        self.stack.predict(self.stack.initial(np.random.default_rng(0), inputs)[None], inputs)


class TorchModules:
    """A copy's row holds its trained parameters first, then frozen ones and buffers."""

    def __init__(
        self, factory: Callable[..., torch.nn.Module], config: ModelConfig, features: int
    ) -> None:
        self._build = partial(factory, features, **config.parameters)
        self._device = torch.device(config.device)
        with torch.random.fork_rng():
            module = self._build()
        if not isinstance(module, torch.nn.Module) or not _trained(module):
            raise InputError("model.use must build a torch.nn.Module that has parameters to train.")
        self._module = module.to(self._device)

    def initial(self, random: np.random.Generator, inputs: Inputs) -> Floats32:
        with torch.random.fork_rng():
            torch.manual_seed(int(random.integers(2**63)))
            return _flatten(_tensors(self._build()))

    def predict(self, weights: Floats32, inputs: Inputs) -> Floats32:
        result = np.empty((len(inputs.ranks), len(weights)), np.float32)
        self._module.eval()
        with torch.no_grad():
            for copy, row in enumerate(weights):
                _fill(_tensors(self._module), row)
                for start in range(0, len(result), _PREDICTION_ROWS):
                    rows = slice(start, start + _PREDICTION_ROWS)
                    result[rows, copy] = self._forward(inputs, rows).cpu().numpy()
        return result

    def train_epoch(
        self,
        state: AdamState,
        inputs: Inputs,
        targets: Floats32,
        order: Ints,
        batch_size: int,
        rates: Floats,
        l2: Floats,
    ) -> None:
        self._module.train()
        batches = [order[start : start + batch_size] for start in range(0, len(order), batch_size)]
        if len(batches) > 1 and len(batches[-1]) == 1:
            batches.pop()  # batch normalisation refuses a single row
        for copy, penalty in enumerate(l2):
            target = targets[:, copy % targets.shape[1]]
            _fill(_tensors(self._module), state.weights[copy])
            adam = self._optimiser(state, copy, float(penalty))
            with torch.random.fork_rng():
                # Dropout must repeat wherever this copy is trained, and differ between copies.
                torch.manual_seed(int(digest(state.weights[copy], target[batches[0]])[:15], 16))
                for rows, rate in zip(batches, rates, strict=False):
                    for group in adam.param_groups:
                        group["lr"] = float(rate)
                    adam.zero_grad()
                    wanted = torch.from_numpy(target[rows]).to(self._device)
                    torch.nn.functional.mse_loss(self._forward(inputs, rows), wanted).backward()
                    adam.step()
            state.weights[copy] = _flatten(_tensors(self._module))
            for key, moments in _moments(state):
                values = _flatten([adam.state[tensor][key] for tensor in _trained(self._module)])
                moments[copy, : len(values)] = values
        state.steps += len(batches)

    def _optimiser(self, state: AdamState, copy: int, l2: float) -> torch.optim.Adam:
        trained = _trained(self._module)
        # The gradient of l2·w² is 2·l2·w. Vectors are biases and scales, which go unpenalised.
        adam = torch.optim.Adam(
            [{"params": [each], "weight_decay": 2 * l2 * (each.ndim > 1)} for each in trained]
        )
        for tensor in trained:
            adam.state[tensor] = {key: torch.zeros_like(tensor) for key, _ in _moments(state)}
            adam.state[tensor]["step"] = torch.tensor(float(state.steps))
        for key, moments in _moments(state):
            _fill([adam.state[tensor][key] for tensor in trained], moments[copy])
        return adam

    def _forward(self, inputs: Inputs, rows: slice | Ints) -> torch.Tensor:
        centred = np.ascontiguousarray(2 * inputs.ranks[rows][:, inputs.columns] - 1)
        output: torch.Tensor = self._module(torch.from_numpy(centred).to(self._device))
        if output.shape not in ((len(centred),), (len(centred), 1)):
            raise InputError(
                f"model.use: the module must return one forecast a row, but for {len(centred)} "
                f"rows it returned the shape {tuple(output.shape)}."
            )
        return output.reshape(-1)


def _moments(state: AdamState) -> list[tuple[str, Floats32]]:
    return [("exp_avg", state.first_moment), ("exp_avg_sq", state.second_moment)]


def _trained(module: torch.nn.Module) -> list[torch.Tensor]:
    return [parameter for parameter in module.parameters() if parameter.requires_grad]


def _tensors(module: torch.nn.Module) -> list[torch.Tensor]:
    frozen = [parameter for parameter in module.parameters() if not parameter.requires_grad]
    return [*_trained(module), *frozen, *module.buffers()]


def _flatten(tensors: Sequence[torch.Tensor]) -> Floats32:
    return torch.cat([tensor.detach().float().reshape(-1) for tensor in tensors]).cpu().numpy()


def _fill(tensors: Sequence[torch.Tensor], row: Floats32) -> None:
    start = 0
    with torch.no_grad():
        for tensor in tensors:
            tensor.copy_(torch.tensor(row[start : start + tensor.numel()]).view(tensor.shape))
            start += tensor.numel()
