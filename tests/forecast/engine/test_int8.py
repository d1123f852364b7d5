import platform
import shutil
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from halfwidth.core.errors import InputError
from halfwidth.forecast.engine import native, select
from halfwidth.forecast.engine.native import (
    NativeEngine,
    library_path,
    runnable_int8_variants,
    runnable_variants,
)
from halfwidth.forecast.engine.select import fallback_reason, select_engine
from support.kernels import HARD, assert_same_training, build, one_step
from support.networks import make_problem, reference

AVX2, AVX512 = ["-mavx2", "-mfma"], ["-mavx512f", "-mavx512bw", "-mfma"]
X86 = {
    "avx2_int8": (8, "PAIRS", AVX2),
    "avx512_int8": (16, "PAIRS", AVX512),
    "vnni_int8": (16, "VNNI", AVX512),
}
pytestmark = pytest.mark.skipif(not runnable_int8_variants(), reason="no 8-bit kernel runs here")


def training_with(library):
    return NativeEngine(library_path(runnable_variants()[0]), library)


@pytest.fixture(params=runnable_int8_variants())
def engine(request):
    return training_with(library_path(request.param))


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    built = {}

    def get(lanes, flags):
        if (key := (lanes, *flags)) not in built:
            built[key] = build(tmp_path_factory.mktemp("plain"), lanes, "PLAIN", flags)
        return training_with(built[key])

    return get


@pytest.mark.skipif(platform.machine() != "x86_64", reason="test_arm.py has Arm's")
@pytest.mark.parametrize("variant", X86)
@pytest.mark.slow
def test_each_variant_matches_32_bit_sums_in_plain_code_to_the_bit(variant, plain, tmp_path):
    lanes, way, flags = X86[variant]
    if variant in runnable_int8_variants():
        library = library_path(variant)
    elif Path("/usr/include/simde").is_dir():
        library, flags = build(tmp_path, lanes, way, [*AVX2, "-DHALFWIDTH_SIMDE"]), AVX2
    else:
        pytest.skip(f"this processor cannot run {variant}, and SIMDe is not installed")
    assert_same_training(training_with(library), plain(lanes, flags))


def errors_by_layer(engine, problem):
    """Of the last network's gradient, against autograd's in float64."""
    last = len(problem.weights) - 1
    ours, exact = problem.train(engine).first_moment[last], reference(problem, last, 1)[1]
    sizes = [size for a, b in pairwise(problem.widths) for size in (a * b, b)]
    parts = (np.split(each, np.cumsum(sizes)[:-1]) for each in (ours - exact, exact))
    return np.array([np.linalg.norm(a) / np.linalg.norm(b) for a, b in zip(*parts, strict=True)])


@pytest.mark.parametrize(
    "widths", [(123, 32, 16, 8, 1), (18, 32, 16, 8, 1), (7, 5, 3, 9, 1), (3, 8, 8, 8, 8, 8, 1)]
)
def test_every_layer_s_gradient_is_within_a_few_percent_of_autograd_s(engine, widths):
    problem = make_problem(widths, networks=2, rows=40_001)  # so that noise hides no bias
    targets = problem.targets + 4 * problem.inputs.ranks[:, :1]
    errors = errors_by_layer(engine, one_step(replace(problem, targets=targets)))
    assert 1e-4 < errors.max() < 0.05


@pytest.mark.parametrize("name", ["largest sums", "largest negative sums"])
def test_no_sum_overflows_where_nothing_cancels(engine, name):
    # Equal terms round alike, at about a seventh of the largest coefficient. A wrap would be ≥ 1.
    assert errors_by_layer(engine, HARD[name]).max() < 0.25


def test_a_residual_of_a_million_is_not_clipped(engine):
    # One row is all but the whole gradient, so no unit may be near switching off: all is positive.
    problem = HARD["fat tails"]
    inputs = replace(problem.inputs, ranks=0.5 + problem.inputs.ranks / 2)
    problem = replace(problem, inputs=inputs, weights=np.abs(problem.weights))
    assert errors_by_layer(engine, problem).max() < 0.1  # clipping would lose nearly all of it


def test_residuals_far_below_the_rounding_step_still_pull_on_average(engine):
    """A wild row and its opposite in each tile cancel, but make a step five times the others."""
    problem = one_step(make_problem((6, 8, 8, 1), networks=1, rows=38_400))
    ranks = problem.inputs.ranks.copy()
    ranks[1::384] = ranks[::384]
    inputs = replace(problem.inputs, ranks=ranks)
    targets = engine.predict(problem.widths, problem.weights, inputs) + 1
    targets[::384] += 300
    targets[1::384] -= 300
    problem = replace(problem, inputs=inputs, targets=targets, order=np.arange(38_400))
    # The wild rows leave some noise. Rounding to the nearest step would lose the whole gradient.
    assert errors_by_layer(engine, problem).max() < 0.2


def test_no_bit_depends_on_the_rest_of_the_stack(engine):
    problem = make_problem((9, 7, 5, 1), 5, 1000, 500)
    together = problem.train(engine).weights
    np.testing.assert_array_equal(problem.only([3]).train(engine).weights, together[[3]])


def test_predictions_and_a_linear_model_stay_in_float32(engine):
    exact, problem = select_engine(precision="float32"), make_problem((9, 7, 5, 1))
    arguments = problem.widths, problem.weights, problem.inputs
    np.testing.assert_array_equal(engine.predict(*arguments), exact.predict(*arguments))
    linear = make_problem((5, 1))
    np.testing.assert_array_equal(linear.train(engine).weights, linear.train(exact).weights)


@pytest.mark.parametrize("fault", [np.nan, np.inf])
@pytest.mark.parametrize("place", ["weights", "targets"])
def test_a_value_that_is_not_finite_spoils_its_own_network_visibly(engine, place, fault):
    problem = make_problem((3, 8, 4, 1), networks=2)
    values = getattr(problem, place).copy()
    values[(0, 0) if place == "weights" else (problem.order[0], 0)] = fault
    weights = replace(problem, **{place: values}).train(engine).weights
    predictions = engine.predict(problem.widths, weights, problem.inputs)
    assert np.isnan(predictions).all(axis=0).tolist() == [True, False]
    assert np.isfinite(weights[1]).all()


def test_the_precision_chooses_the_kernel():
    fastest = f"native-{runnable_int8_variants()[0].replace('_', '-')}"
    assert select_engine().name == select_engine(precision="int8").name == fastest
    assert select_engine(precision="float32").name == f"native-{runnable_variants()[0]}"
    with pytest.raises(InputError, match="int8 was asked for, but torch trains in float32"):
        select_engine("torch", precision="int8")


def test_a_processor_without_an_8_bit_kernel_trains_in_float32(monkeypatch):
    monkeypatch.setattr(select, "runnable_int8_variants", list)
    assert (select_engine().name, fallback_reason()) == (f"native-{runnable_variants()[0]}", None)
    with pytest.raises(InputError, match="no 8-bit kernel was built for this processor"):
        select_engine(precision="int8")


def test_a_build_that_computes_wrongly_is_never_chosen(monkeypatch, tmp_path):
    variant = runnable_int8_variants()[0]
    flags = ["-include", "cstdint", "-include", tmp_path / "fault.h"]
    (tmp_path / "fault.h").write_text("#undef INT8_MAX\n#define INT8_MAX 500\n")  # bytes wrap
    faulty = build(tmp_path, 4, "PLAIN", flags)
    shutil.copy(library_path("portable"), tmp_path)
    shutil.copy(faulty, tmp_path / library_path(variant).name)
    monkeypatch.setattr(native, "KERNEL_FOLDER", tmp_path)
    assert select_engine().name == "native-portable"
    assert "gave a wrong gradient" in fallback_reason()
    with pytest.raises(InputError, match="gave a wrong gradient"):
        select_engine(precision="int8")
