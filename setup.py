"""Builds the training kernel. All else is in pyproject.toml."""

import sysconfig
from pathlib import Path

from setuptools import Extension, setup

KERNEL = Path("platform/halfwidth/forecast/engine/kernel")
FLAGS = ["-std=c++17", "-O3", "-g0", "-fno-math-errno", "-fvisibility=hidden"]

# One library for each instruction set; the package picks among them when it runs.
variants: dict[str, list[str]] = {"portable": []}
if sysconfig.get_platform().endswith(("x86_64", "amd64", "universal2")):
    variants |= {"avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mfma"]}

setup(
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
    ]
)
