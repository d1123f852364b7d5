"""Running the chosen benchmarks, and showing each one's table as it ends."""

import os
import platform
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from rich.console import Console

from halfwidth.core.errors import InputError
from halfwidth.report.table import Column, Table, number_column, text_column
from halfwidth.report.terminal import print_table
from halfwidth.runs.results import open_tables
from halfwidth.workflows.bench.measurement import Measurement
from halfwidth.workflows.bench.solver import bench_solver
from halfwidth.workflows.bench.training import bench_training
from halfwidth.workflows.bench.whole_runs import bench_demo, bench_paper, bench_rows, bench_workers


def run_benchmarks(names: Sequence[str], run: Path | None) -> None:
    """With no names, all but ``paper``."""
    benchmarks: dict[str, Callable[[], list[Measurement]]] = {
        "training": bench_training,
        "solver": partial(bench_solver, run),
        "demo": bench_demo,
        "workers": bench_workers,
        "rows": bench_rows,
        "paper": bench_paper,
    }
    for name in names:
        if name not in benchmarks:
            raise InputError(
                f"There is no benchmark {name!r}. Choose from {', '.join(benchmarks)}."
            )
    if run is not None:
        open_tables(run)
    console = Console()
    console.print(f"{os.cpu_count()} cores, {platform.machine()}. Keep the machine otherwise idle.")
    columns = [
        text_column("What", "what"),
        Column("Measured", partial(_amount, "value")),
        text_column("Baseline", "baseline"),
        Column("Measured", partial(_amount, "baseline_value")),
        number_column("Ratio", "ratio"),
    ]
    for name in names or [name for name in benchmarks if name != "paper"]:
        rows = [{**asdict(each), "ratio": each.ratio} for each in benchmarks[name]()]
        print_table(Table(name, name, columns, rows), console)


def _amount(key: str, row: Mapping[str, Any]) -> str:
    return "" if row[key] is None else f"{row[key]:.4g} {row['unit']}"
