"""Small training problems, and plain torch with autograd as the engines' reference."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from halfwidth.forecast.engine.protocol import AdamState, Inputs


@dataclass
class Problem:
    widths: tuple
    weights: np.ndarray
    inputs: Inputs
    targets: np.ndarray
    order: np.ndarray
    batch_size: int
    rates: np.ndarray
    l2: np.ndarray

    def fresh_state(self):
        return AdamState(self.weights.copy(), *np.zeros((2, *self.weights.shape), np.float32))

    def train(self, engine, epochs=1, state=None):
        state = state or self.fresh_state()
        data = (self.inputs, self.targets, self.order, self.batch_size, self.rates, self.l2)
        for _ in range(epochs):
            engine.train_epoch(self.widths, state, *data)
        return state

    def only(self, networks):
        targets = self.targets if self.targets.shape[1] == 1 else self.targets[:, networks]
        return replace(self, weights=self.weights[networks], targets=targets, l2=self.l2[networks])


def make_problem(widths, networks=3, rows=200, batch_size=64, spare_columns=0, shared=False):
    """Read-only arrays, with NaN in every column and target that training must not touch."""
    random = np.random.default_rng([*widths, networks, rows])
    total = widths[0] + spare_columns
    columns = np.sort(random.choice(total, widths[0], replace=False))
    ranks = np.full((rows + 5, total), np.nan, np.float32)
    ranks[:, columns] = random.random((rows + 5, widths[0]))
    order = random.permutation(rows + 5)[:rows]
    targets = np.full((rows + 5, 1 if shared else networks), np.nan, np.float32)
    targets[order] = random.normal(size=(rows, targets.shape[1]))
    layers = [
        random.normal(0, inputs**-0.5, (networks, (inputs + 1) * outputs))
        for inputs, outputs in pairwise(widths)
    ]
    weights = np.hstack(layers).astype(np.float32)
    for array in (ranks, targets, order, weights):
        array.flags.writeable = False
    rates = np.linspace(3e-3, 1e-3, -(-rows // batch_size))
    l2 = np.linspace(0, 1e-2, networks)
    return Problem(widths, weights, Inputs(ranks, columns), targets, order, batch_size, rates, l2)


def reference(problem, network, epochs):
    """One network's weights, Adam's two moments and its predictions after training, in float64."""
    import torch

    linears = [torch.nn.Linear(*pair, dtype=torch.float64) for pair in pairwise(problem.widths)]
    model = torch.nn.Sequential(*[part for one in linears for part in (torch.nn.ReLU(), one)][1:])
    start = torch.tensor(problem.weights[network], dtype=torch.float64)
    torch.nn.utils.vector_to_parameters(start, model.parameters())
    x = 2 * torch.tensor(problem.inputs.ranks[:, problem.inputs.columns]).double() - 1
    y = torch.tensor(problem.targets[:, network % problem.targets.shape[1]]).double()
    optimiser = torch.optim.Adam(model.parameters())
    batches = torch.tensor(problem.order).split(problem.batch_size)
    for _ in range(epochs):
        for rate, batch in zip(problem.rates, batches, strict=True):
            optimiser.param_groups[0]["lr"] = rate
            optimiser.zero_grad()
            penalty = problem.l2[network] * sum(one.weight.square().sum() for one in linears)
            ((model(x[batch])[:, 0] - y[batch]).square().mean() + penalty).backward()
            optimiser.step()

    def flat(tensors):
        return torch.cat([tensor.detach().flatten() for tensor in tensors]).numpy()

    moments = [
        flat(optimiser.state[parameter][key] for parameter in model.parameters())
        for key in ("exp_avg", "exp_avg_sq")
    ]
    return flat(model.parameters()), *moments, flat([model(x)])
