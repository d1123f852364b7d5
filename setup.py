"""Builds the training kernel. All else is in pyproject.toml."""

import sysconfig
from pathlib import Path

from setuptools import Extension, setup

KERNEL = Path("platform/halfwidth/forecast/engine/kernel")
FLAGS = ["-std=c++17", "-O3", "-g0", "-fno-math-errno", "-fvisibility=hidden"]

# The compiler fuses no multiplication and addition unasked, so a build matches its plain reference.
INT8 = ["-ffp-contract=off"]

# One library for each instruction set; the package picks among them when it runs.
variants: dict[str, list[str]] = {"portable": []}
platform = sysconfig.get_platform()
if platform.endswith(("x86_64", "amd64", "universal2")):
    avx2, avx512 = ["-mavx2", "-mfma"], ["-mavx512f", "-mfma"]
    variants |= {
        "avx2": avx2,
        "avx512": avx512,
        "avx2_int8": [*avx2, *INT8],
        "avx512_int8": [*avx512, "-mavx512bw", *INT8],
        "vnni_int8": [*avx512, "-mavx512bw", "-mavx512vnni", *INT8],
    }
if platform.endswith("aarch64"):
    variants["neon_int8"] = ["-march=armv8.2-a+dotprod", *INT8]
elif platform.endswith(("arm64", "universal2")):  # Apple's compiler assumes dot products
    variants["neon_int8"] = INT8

setup(
    options={"build_ext": {"parallel": True}},
    ext_modules=[
        Extension(
            f"halfwidth.forecast.engine.kernel.{name}",
            sources=[(KERNEL / f"{name}.cpp").as_posix()],
            depends=sorted(header.as_posix() for header in KERNEL.glob("*.h")),
            extra_compile_args=FLAGS + flags,
            language="c++",
            optional=True,  # without a compiler, torch trains the networks
        )
        for name, flags in variants.items()
    ],
)
