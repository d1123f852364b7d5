"""Whole commands, each in a new process and with an empty cache."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import psutil

from halfwidth.core.errors import HalfwidthError
from halfwidth.workflows.bench.measurement import Measurement
from halfwidth.workflows.bench.simulate import Simulation

_SAMPLE_SECONDS = 1.0


@dataclass(frozen=True)
class Usage:
    seconds: float
    gigabytes: float  # the peak of all its processes together, shared pages counted once


def measure_command(arguments: Sequence[str]) -> Usage:
    """Run ``halfwidth`` with these arguments. Its runs stay out of the user's MLflow server."""
    environment = {key: value for key, value in os.environ.items() if key != "MLFLOW_TRACKING_URI"}
    command = [sys.executable, "-Pm", "halfwidth_jobs", *arguments]
    start, peak = time.perf_counter(), 0
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, stdout=log, stderr=log, env=environment) as process,
    ):
        while process.poll() is None:
            peak = max(peak, _memory_of_tree(process.pid))
            with suppress(subprocess.TimeoutExpired):
                process.wait(_SAMPLE_SECONDS)
        seconds = time.perf_counter() - start
        if process.returncode:
            log.seek(0)
            last = "\n".join(log.read().decode(errors="replace").splitlines()[-5:])
            raise HalfwidthError(f"halfwidth {' '.join(arguments)} failed:\n{last}")
    return Usage(seconds, peak / 1e9)


def _memory_of_tree(root: int) -> int:
    total = 0
    with suppress(psutil.Error):
        for process in [parent := psutil.Process(root), *parent.children(recursive=True)]:
            with suppress(psutil.Error):
                memory = process.memory_full_info()
                total += getattr(memory, "pss", memory.uss)
    return total


def _measure_study(simulation: Simulation, *arguments: str) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        config = simulation.write(Path(folder))
        return measure_command(["run", str(config), "--out", f"{folder}/runs/run", *arguments])


def _rows(what: str, usage: Usage) -> list[Measurement]:
    return [Measurement(what, "s", usage.seconds), Measurement(what, "GB", usage.gigabytes)]


def bench_workers() -> list[Measurement]:
    study = Simulation(assets=1500, months=240, characteristics=40)
    one, two = (_measure_study(study, "--workers", count) for count in "12")
    return [Measurement("Two workers", "runs/h", 3600 / two.seconds, "one", 3600 / one.seconds)]


def bench_rows() -> list[Measurement]:
    study = Simulation(assets=400, months=120, characteristics=40)
    usual, tenfold = (_measure_study(replace(study, assets=x * study.assets)) for x in (1, 10))
    rows = study.assets * study.months
    return [
        replace(large, baseline=small.what, baseline_value=small.value)
        for large, small in zip(
            _rows(f"{10 * rows:,} rows", tenfold), _rows(f"{rows:,} rows", usual), strict=True
        )
    ]


def bench_paper() -> list[Measurement]:
    return _rows("A study of the paper's size", _measure_study(Simulation()))


def bench_demo() -> list[Measurement]:
    with tempfile.TemporaryDirectory() as folder:
        demo = measure_command(["demo", "--out", f"{folder}/demo"])
    quickest = min(measure_command(["--help"]).seconds for _ in range(3))
    return [*_rows("halfwidth demo", demo), Measurement("halfwidth --help", "s", quickest)]
