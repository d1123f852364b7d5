from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from halfwidth.core.errors import InputError
from halfwidth.forecast.engine import native
from halfwidth.forecast.engine.native import NativeEngine, library_path, runnable_variants
from halfwidth.forecast.engine.protocol import AdamState, Inputs
from halfwidth.forecast.engine.select import fallback_reason, select_engine
from support.networks import make_problem, reference

SHAPES = {
    "the paper's": ((123, 32, 16, 8, 1), {"networks": 2, "rows": 900, "batch_size": 500}),
    "linear": ((5, 1), {"shared": True}),
    "one of everything": ((1, 1, 1), {"networks": 1, "rows": 7, "batch_size": 1}),
    "odd": ((7, 5, 3, 9, 1), {"networks": 17, "rows": 101, "batch_size": 49}),
    "deep": ((3, 6, 6, 6, 6, 6, 6, 1), {"batch_size": 1000}),
    "scattered columns": ((11, 33, 1), {"spare_columns": 4, "rows": 385, "batch_size": 385}),
}


@pytest.fixture(params=["avx512", "avx2", "portable", "torch"])
def engine(request):
    if request.param == "torch":
        return select_engine("torch")
    if request.param not in runnable_variants():
        pytest.skip(f"this processor cannot run {request.param}")
    return NativeEngine(library_path(request.param))


@cache
def solved(shape):
    widths, keys = SHAPES[shape]
    problem = make_problem(widths, **keys)
    last = len(problem.weights) - 1
    return problem, {network: reference(problem, network, 2) for network in {0, last}}


@pytest.mark.parametrize("shape", SHAPES)
def test_training_and_prediction_agree_with_autograd(engine, shape):
    problem, references = solved(shape)
    state = problem.train(engine, epochs=2)
    predictions = engine.predict(problem.widths, state.weights, problem.inputs)
    assert state.steps == 2 * len(problem.rates)
    for network, (weights, first, second, expected) in references.items():
        assert np.abs(weights - problem.weights[network]).max() > 1e-3
        np.testing.assert_allclose(state.weights[network], weights, atol=2e-5)
        np.testing.assert_allclose(state.first_moment[network], first, rtol=1e-3, atol=1e-6)
        np.testing.assert_allclose(state.second_moment[network], second, rtol=1e-3, atol=1e-9)
        np.testing.assert_allclose(predictions[:, network], expected, atol=5e-5)


@pytest.mark.parametrize("variant", runnable_variants())
def test_no_bit_depends_on_the_rest_of_the_stack_or_on_other_rows(variant):
    engine, problem = NativeEngine(library_path(variant)), make_problem((9, 7, 5, 1), 5, 1000)
    together = problem.train(engine).weights
    np.testing.assert_array_equal(problem.only([3]).train(engine).weights, together[[3]])
    some = Inputs(problem.inputs.ranks[397:420], problem.inputs.columns)
    np.testing.assert_array_equal(
        engine.predict(problem.widths, together, some),
        engine.predict(problem.widths, together, problem.inputs)[397:420],
    )


def test_denormals_are_flushed_inside_and_the_caller_s_are_left_alone(engine):
    problem = make_problem((2, 4, 1), networks=1)
    weights = problem.weights.copy()
    weights[0, 8:12] = -100  # every hidden unit is dead, so its moments can only decay
    state = AdamState(weights, np.full_like(weights, 1.3e-38), np.zeros_like(weights))
    problem.train(engine, state=state)
    assert not state.first_moment[0, :12].any()
    assert np.float32(1.3e-38) / np.float32(2) > 0


def test_a_diverged_network_forecasts_nan_and_not_a_constant(engine):
    problem = make_problem((3, 4, 1), networks=2)
    weights = problem.weights.copy()
    weights[0, 0] = np.nan
    predictions = engine.predict(problem.widths, weights, problem.inputs)
    assert np.isnan(predictions).all(axis=0).tolist() == [True, False]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: {"order": p.order + 100}, "order must lie"),
        (lambda p: {"order": p.order - 100}, "order must lie"),
        (lambda p: {"order": p.order * 1.0}, "integers"),
        (lambda p: {"inputs": Inputs(p.inputs.ranks, p.inputs.columns + 1)}, "columns must lie"),
        (lambda p: {"inputs": Inputs(p.inputs.ranks.astype(float), p.inputs.columns)}, "float32"),
        (lambda p: {"targets": p.targets[:-1]}, "targets must have shape"),
        (lambda p: {"targets": p.targets[:, :2]}, "targets must have shape"),
        (lambda p: {"weights": p.weights[:, 1:]}, "weights must have shape"),
        (lambda p: {"rates": p.rates[1:]}, "rates must have shape"),
        (lambda p: {"l2": p.l2[1:]}, "l2 must have shape"),
        (lambda p: {"batch_size": 0}, "batch_size"),
        (lambda p: {"widths": (3, 4, 2)}, "widths"),
    ],
)
def test_bad_arguments_never_reach_native_code(change, message):
    problem = make_problem((3, 4, 1))
    with pytest.raises(ValueError, match=message):
        replace(problem, **change(problem)).train(select_engine("native"))


@pytest.mark.parametrize(("content", "cause"), [(None, "not built"), (b"junk", "cannot be loaded")])
def test_torch_takes_over_and_says_why(monkeypatch, tmp_path, content, cause):
    assert select_engine().name.startswith("native-")
    assert fallback_reason() is None
    monkeypatch.setattr(native, "KERNEL_FOLDER", tmp_path)
    if content:
        library_path("portable").write_bytes(content)
    assert select_engine().name == "torch-cpu"
    assert cause in fallback_reason()
    with pytest.raises(InputError, match=cause):
        select_engine("native")
