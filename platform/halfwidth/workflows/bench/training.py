"""An epoch of the paper's network on one core, in each precision, against three baselines."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from halfwidth.core.arrays import Floats32
from halfwidth.forecast.engine.protocol import AdamState, Engine, Inputs, Widths, parameter_count
from halfwidth.forecast.engine.select import select_engine
from halfwidth.workflows.bench.measurement import Measurement, best_seconds

WIDTHS = (123, 32, 16, 8, 1)
_BATCH = 10_000
_RATE, _L2 = 1e-3, 1e-5
_PRODUCT_SIZES = (512, 1024, 2048)
# As the defaults make them: a member's share of 100 replicates, and 8 seeds × 2 penalties.
_STACKS = {"Bootstrap": (13, 13), "Ensemble": (16, 1)}  # networks, targets


def flops_in_a_row(widths: Widths) -> int:
    """Forward, backward and gradient; the inputs need no backward pass."""
    products = [inputs * outputs for inputs, outputs in pairwise(widths)]
    return 2 * (3 * sum(products) - products[0])


def bench_training(rows: int = 400_000, rounds: int = 3) -> list[Measurement]:
    random = np.random.default_rng(0)
    ranks = random.random((rows, WIDTHS[0]), np.float32)
    epoch = rows * flops_in_a_row(WIDTHS)
    calls: dict[str, Callable[[], object]] = {"loop": _torch_loop(ranks, random)}
    flops = {"loop": epoch}
    for size in _PRODUCT_SIZES:
        left, right, out = random.random((3, size, size), np.float32)
        calls[f"product {size}"] = partial(np.matmul, left, right, out=out)
        flops[f"product {size}"] = 2 * size**3
    engines = select_engine(precision="float32"), select_engine()
    exact, fastest = (engine.name for engine in engines)
    stacks = {f"{job}, {x.name}": (x, *shape) for x in engines for job, shape in _STACKS.items()}
    stacked = select_engine("torch")
    stacks[f"Bootstrap, {stacked.name}"] = (stacked, *_STACKS["Bootstrap"])
    for name, (engine, networks, targets) in stacks.items():
        calls[name] = _stack_epoch(engine, ranks, networks, targets, random)
        flops[name] = networks * epoch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            seconds = best_seconds(calls, rounds)
    finally:
        torch.set_num_threads(threads)
    rates = {name: flops[name] / seconds[name] / 1e9 for name in calls}
    baselines = {
        "torch loop": rates["loop"],
        "best matrix product": max(rates[f"product {size}"] for size in _PRODUCT_SIZES),
    }
    rounded = {f"{job}, {fastest}": f"{job}, {exact}" for job in _STACKS if fastest != exact}
    return [
        Measurement(name, "GFLOP/s", rates[name], *baseline)
        for name in stacks
        for baseline in ([(exact, rates[rounded[name]])] if name in rounded else baselines.items())
    ]


def _stack_epoch(
    engine: Engine, ranks: Floats32, networks: int, columns: int, random: np.random.Generator
) -> Callable[[], None]:
    weights = random.normal(0, 0.1, (networks, parameter_count(WIDTHS))).astype(np.float32)
    state = AdamState(weights, np.zeros_like(weights), np.zeros_like(weights))
    inputs, l2 = Inputs(ranks, np.arange(WIDTHS[0])), np.full(networks, _L2)
    targets = random.standard_normal((len(ranks), columns), np.float32)
    rates = np.full(-(-len(ranks) // _BATCH), _RATE)
    return lambda: engine.train_epoch(
        WIDTHS, state, inputs, targets, random.permutation(len(ranks)), _BATCH, rates, l2
    )


def _torch_loop(ranks: Floats32, random: np.random.Generator) -> Callable[[], None]:
    """One network, with no data loader and nothing in the loop but the step."""
    inputs = torch.from_numpy(2 * ranks - 1)
    target = torch.from_numpy(random.standard_normal((len(ranks), 1), np.float32))
    layers = [
        part for pair in pairwise(WIDTHS) for part in (torch.nn.Linear(*pair), torch.nn.ReLU())
    ]
    network = torch.nn.Sequential(*layers[:-1])
    adam = torch.optim.Adam(network.parameters(), _RATE, weight_decay=2 * _L2)

    def epoch() -> None:
        for batch in torch.randperm(len(inputs)).split(_BATCH):
            adam.zero_grad()
            torch.nn.functional.mse_loss(network(inputs[batch]), target[batch]).backward()
            adam.step()

    return epoch
