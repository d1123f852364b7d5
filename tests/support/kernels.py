"""Other builds of the 8-bit kernel, and the problems on which they must agree to the bit."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from halfwidth.forecast.engine.native import KERNEL_FOLDER
from support.networks import make_problem


def build(folder, lanes, way, flags, compiler="g++"):
    """``way`` is one of those in bytes.h."""
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    library = folder / f"{way.lower()}{lanes}.so"
    command = [compiler, "-std=c++17", "-O1", "-shared", "-fPIC", "-ffp-contract=off", "-w", *flags]
    command += ["-fvisibility=hidden", f"-DLANES={lanes}", f"-DINT8={way}", "-x", "c++"]
    subprocess.run([*command, KERNEL_FOLDER / "exports.h", "-o", library], check=True)
    return library


def one_step(problem):
    """After it, Adam's first moment is a tenth of the gradient of the squared error."""
    l2 = np.zeros_like(problem.l2)
    return replace(problem, batch_size=len(problem.order), rates=problem.rates[:1], l2=l2)


def largest_sums(sign):
    """1,000 top ranks, and weights and residuals all alike: no term of any sum cancels another."""
    problem = make_problem((1000, 132, 8, 1), networks=1, rows=400)
    inputs = replace(problem.inputs, ranks=np.ones_like(problem.inputs.ranks))
    weights, targets = np.full_like(problem.weights, 0.01), np.full_like(problem.targets, sign * 99)
    return one_step(replace(problem, inputs=inputs, weights=weights, targets=targets))


def fat_tails():
    """Cauchy residuals, and one of a million."""
    problem = make_problem((123, 32, 16, 8, 1), networks=2, rows=2000)
    targets = np.random.default_rng(0).standard_cauchy(problem.targets.shape).astype(np.float32)
    targets[problem.order[700], 1] = 1e6
    return one_step(replace(problem, targets=targets))


HARD = {
    "largest sums": largest_sums(1),
    "largest negative sums": largest_sums(-1),
    "fat tails": fat_tails(),
    "1,000 characteristics": one_step(make_problem((1000, 32, 16, 8, 1), 1, 500)),
    "the paper's": make_problem((123, 32, 16, 8, 1), 2, 900, 500),
    "one of everything": make_problem((1, 1, 1), 1, 7, 1),
    "odd": make_problem((7, 5, 3, 9, 1), 5, 101, 49),
    "scattered columns": make_problem((51, 33, 1), rows=385, batch_size=385, spare_columns=4),
}


def assert_same_training(engine, reference):
    for name, problem in HARD.items():
        ours, theirs = problem.train(engine), problem.train(reference)
        assert np.isfinite(theirs.weights).all(), name
        assert (theirs.weights != problem.weights).any(), name
        np.testing.assert_equal(vars(ours), vars(theirs), name)
