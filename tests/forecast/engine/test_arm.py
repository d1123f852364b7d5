"""setup.py's builds for 64-bit Arm, called by the real engine through qemu-user."""

import os
import re
import shutil
import struct
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from halfwidth.forecast.engine import native
from halfwidth.forecast.engine.native import NativeEngine, library_path
from halfwidth.forecast.engine.select import select_engine
from support.kernels import assert_same_training, build
from support.networks import make_problem, reference

ROOT = Path(__file__).parents[3]
COMPILER = "aarch64-linux-gnu-g++"
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not (shutil.which(COMPILER) and shutil.which("qemu-aarch64")),
        reason="it needs Debian's g++-aarch64-linux-gnu and qemu-user",
    ),
]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arm")
    tools = dict.fromkeys(("CC", "CXX"), COMPILER)
    tools |= dict.fromkeys(("LDSHARED", "LDCXXSHARED"), f"{COMPILER} -shared")
    environment = os.environ | tools | {"_PYTHON_HOST_PLATFORM": "linux-aarch64", "CFLAGS": ""}
    command = [sys.executable, "setup.py", "-q", "build_ext", "-b", folder, "-t", folder / "parts"]
    subprocess.run(command, cwd=ROOT, env=environment, check=True)
    kernel = folder / "halfwidth/forecast/engine/kernel"
    subprocess.run([COMPILER, ROOT / "tests/support/call.cpp", "-o", kernel / "call"], check=True)
    return kernel


class Emulated:
    """Stands in for a loaded library."""

    def __init__(self, cpu, path):
        caller = native.KERNEL_FOLDER / "call"
        self.command = ["qemu-aarch64", "-cpu", cpu, "-L", "/usr/aarch64-linux-gnu", caller, path]

    def __getattr__(self, name):
        return partial(self.call, name)

    def call(self, name, *arguments):
        sent = b"".join(
            struct.pack("q", each.nbytes) + each.tobytes()
            if isinstance(each, np.ndarray)
            else struct.pack("qq", -1, each)
            for each in arguments
        )
        done = subprocess.run([*self.command, name], input=sent, stdout=subprocess.PIPE, check=True)
        start = 8
        for array in (each for each in arguments if isinstance(each, np.ndarray)):
            if array.flags.writeable:
                array.flat = np.frombuffer(done.stdout, array.dtype, array.size, start)
            start += array.nbytes
        return struct.unpack_from("q", done.stdout)[0]


@pytest.fixture
def emulate(built, monkeypatch):
    monkeypatch.setattr(native, "KERNEL_FOLDER", built)
    monkeypatch.setattr(native, "_call", lambda function, *arguments: function(*arguments))
    return lambda cpu: monkeypatch.setattr(native, "_load", partial(Emulated, cpu))


@pytest.mark.parametrize(("cpu", "name"), [("cortex-a53", "portable"), ("max", "neon-int8")])
def test_only_a_processor_with_dot_products_gets_the_8_bit_kernel(emulate, cpu, name):
    emulate(cpu)
    assert select_engine().name == f"native-{name}"


def test_the_8_bit_kernel_matches_plain_code_to_the_bit(emulate, tmp_path):
    emulate("neoverse-n1")
    plain = NativeEngine(library_path("portable"), build(tmp_path, 4, "PLAIN", [], COMPILER))
    assert_same_training(select_engine(precision="int8"), plain)


def test_the_float32_kernel_agrees_with_autograd(emulate):
    emulate("cortex-a53")
    engine, problem = select_engine(), make_problem((123, 32, 16, 8, 1), 1, 900, 500)
    weights, _, _, expected = reference(problem, 0, 2)
    state = problem.train(engine, epochs=2)
    np.testing.assert_allclose(state.weights[0], weights, atol=2e-5)
    predictions = engine.predict(problem.widths, state.weights, problem.inputs)
    np.testing.assert_allclose(predictions[:, 0], expected, atol=5e-5)


@pytest.mark.parametrize(("variant", "product"), [("portable", "fmla"), ("neon_int8", "sdot")])
def test_a_whole_block_of_products_is_in_neon_registers(emulate, variant, product):
    command = ["aarch64-linux-gnu-objdump", "--disassemble", library_path(variant)]
    code = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    forward = re.findall(r"<_ZL7forward[\w.]*>:\n(.*?)\n\n", code, re.DOTALL)
    assert max(len(set(re.findall(rf"{product}\s+(v\d+)\.4s", each))) for each in forward) >= 12
