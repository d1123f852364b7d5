"""``halfwidth bench``"""

from pathlib import Path
from typing import Annotated

import typer

_NAMES = "Any of training, solver, demo, workers, rows and paper. Default: all but paper."


def bench(
    names: Annotated[list[str] | None, typer.Argument(help=_NAMES, show_default=False)] = None,
    run: Annotated[
        Path | None, typer.Option(help="A finished run, on whose stocks to time the solver.")
    ] = None,
) -> None:
    """Time training, the solver and whole runs, each beside its baseline."""
    from halfwidth.workflows.bench.suite import run_benchmarks

    run_benchmarks(names or (), run)
